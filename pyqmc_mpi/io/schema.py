"""Every key of the input file. The descriptions are the source of docs/input.md."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class AtomInput(Section):
    """Written as [symbol, x, y, z]."""

    symbol: str
    position: tuple[float, float, float]
    ghost: bool = False


class EcpFile(Section):
    file: Path


class SystemInput(Section):
    units: Literal["bohr", "angstrom"] | None = None
    atoms: list[AtomInput] | None = None
    xyz: Path | None = None
    charge: int = 0
    spin: int | None = None
    ecp: str | EcpFile | dict[str, str | EcpFile] | None = None


class ActiveSpace(Section):
    electrons: int
    orbitals: int


class SlaterFunction(Section):
    atom: int = Field(1, description="Position in the list of atoms, from 1.")
    type: str = Field(description="1s, 2s, 2px, 2py, 2pz, 3dxy, 3dz2, 3dx2-y2, ..., or 4f-3 to 5g+4.")
    zeta: float


class SlaterOrbitals(Section):
    functions: list[SlaterFunction]
    up: list[list[float]] = Field(description="One row per orbital; rows past the electrons are virtual.")
    down: list[list[float]] | None = Field(None, description="Default: the rows of `up`.")


class OrbitalsInput(Section):
    basis: str | dict[str, str] | None = None
    method: str | None = Field(None, description="rhf, rohf, uhf, casci, casscf or a functional.")
    cartesian: bool = False
    active_space: ActiveSpace | None = None
    threshold: float = Field(1e-3, description="CSFs with a smaller coefficient are dropped.")
    file: Path | None = None
    slater: SlaterOrbitals | None = None


class PairTerm(Section):
    scale: float = Field(0.8, description="kappa in s = kappa r / (1 + kappa r), in 1/bohr.")
    order: int = Field(6, ge=1, le=6, description="The highest power of s; 1 is the Pade term alone.")


class NucleusTerm(Section):
    scale: float = Field(0.8, description="kappa in s = kappa r / (1 + kappa r), in 1/bohr.")


class JastrowTerms(Section):
    electron_electron: PairTerm | None = None
    electron_nucleus: NucleusTerm | None = None
    electron_electron_nucleus: NucleusTerm | None = None


class WavefunctionInput(Section):
    file: Path | None = Field(None, description="A wavefunction.h5 from an earlier run; stands alone.")
    orbitals: OrbitalsInput = OrbitalsInput()
    cusp_correction: bool = True
    jastrow: Literal["none", "two_body", "three_body"] | JastrowTerms = "three_body"


class Histogram(Section):
    radius: float = Field(8.0, description="In bohr.")
    bins: int = 80


class DensityGrid(Section):
    spacing: float = Field(0.25, description="In bohr.")
    margin: float = Field(4.0, description="Room around the nuclei, in bohr.")


class ObservablesInput(Section):
    origin: tuple[float, float, float] | None = Field(
        None, description="For multipoles, moments of r and the radial density, in bohr. "
        "Default: the centre of nuclear charge.")
    dipole: bool = False
    quadrupole: bool = False
    moments: bool = Field(False, description="Mean 1/r, r, r^2 per electron; 1/r12, r12, r12^2 per pair.")
    radial_density: Histogram | None = None
    pair_density: Histogram | None = None
    density_grid: DensityGrid | None = None
    density_at: list[tuple[float, float, float]] | None = Field(
        None, description="Points, in bohr, for the zero-variance density estimator (VMC stages).")
    forward_time: float = Field(
        6.0, description="Forward-walking time of the pure estimators, in 1/hartree; 0 turns them off.")


class OptimizeStage(Section):
    parameters: list[Literal["jastrow", "csf", "orbitals", "exponents"]] = ["jastrow"]
    method: Literal["linear", "reconfiguration"] = "linear"
    variance_share: float = Field(0.0, description="Share of the variance in the cost, 0 to 1 (linear method).")
    walkers: int = 512
    samples: int | None = Field(None, description="Configurations in the last iterations. Default: chosen.")
    iterations: int | None = Field(None, description="Run exactly this many. Default: until converged.")


class VmcStage(Section):
    walkers: int = 512
    steps: int | None = Field(None, description="Measured sweeps; the upper limit, beside `target_error`. Default: 2000.")
    target_error: float | None = None
    warmup: int | None = Field(None, description="Sweeps before measuring. Default: detected.")
    proposal: Literal["spherical", "drift", "cube"] = "spherical"
    moves: Literal["one_electron", "all_electrons"] = "one_electron"
    step_size: float | None = Field(None, description="Time step (drift) or cube side. Default: tuned.")


class DmcStage(Section):
    walkers: int | list[int] = Field(1024, description="A list extrapolates in 1/walkers.")
    timestep: float | list[float] | None = Field(None, description="A list extrapolates. Default: a chosen list.")
    steps: int | None = Field(None, description="Measured steps of each series; the upper limit, beside `target_error`. Default: 2000.")
    target_error: float | None = None
    warmup: int | None = Field(None, description="Steps before measuring. Default: detected.")
    green_function: Literal["improved", "plain"] = "improved"
    moves: Literal["one_electron", "all_electrons"] = "one_electron"
    node_crossing: Literal["reject", "allow"] = "reject"
    weight_factor: Literal["erf", "cutoff", "unr", "plain"] | None = Field(
        None, description="Default: chosen with the Green function.")
    branching: Literal["split_join", "integer", "reconfiguration", "none"] = "split_join"
    branch_interval: int | None = Field(None, description="Steps between branchings. Default: chosen.")
    window: float = Field(4.0, description="Time over which weights are kept with `branching: none`, in 1/hartree.")
    localization: Literal["tmoves", "locality", "determinant_locality"] = "tmoves"


Stage = OptimizeStage | VmcStage | DmcStage


class Input(Section):
    title: str = ""
    seed: int | None = None
    target_error: float | None = Field(None, description="With no `stages`: the error wanted. Default: 1e-3.")
    system: SystemInput | None = None
    wavefunction: WavefunctionInput = WavefunctionInput()
    start_from: Path | None = Field(None, description="Another run's folder: take its wave function and walkers.")
    quadrature_points: Literal[6, 12, 26, 32, 50] | None = None
    observables: ObservablesInput | None = None
    stages: list[Stage] | None = None
    checkpoint_interval: float = Field(600.0, description="Seconds, or a time such as 00:10:00.")
    walltime: float | None = Field(None, description="Seconds, or a time such as 1-12:00:00.")
