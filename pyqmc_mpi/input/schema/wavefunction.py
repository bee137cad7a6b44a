"""The keys under `wavefunction`."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from pyqmc_mpi.input.schema.elements import element_keys
from pyqmc_mpi.input.schema.limits import MAX_ATOMS, MAX_ELECTRONS
from pyqmc_mpi.input.schema.section import Section, by_shape
from pyqmc_mpi.input.schema.slater_labels import slater_label
from pyqmc_mpi.input.schema.values import (
    REAL,
    WHOLE,
    WORD,
    BadValueError,
    FilePath,
    Flag,
    Name,
    Real,
    to_whole,
)

_Rows = Annotated[list[list[Real]], Field(min_length=1)]
_Scale = Annotated[float, Field(ge=1e-3, le=100), REAL]
_SCALE = "kappa in s = kappa r / (1 + kappa r), in 1/bohr."
_JastrowName = Annotated[Literal["none", "two_body", "three_body"], WORD]
_Basis = Annotated[
    str | dict[str, str],
    by_shape(Name, mapping=Annotated[dict[str, Name], BeforeValidator(element_keys)]),
]


def _up_and_down(value: object) -> object:
    """A single number of electrons fills orbitals in pairs, and an odd one is up."""
    if not isinstance(value, list | tuple):
        pairs, odd = divmod(to_whole(value), 2)
        return [pairs + odd, pairs]
    if len(value) != 2:
        raise BadValueError("expected the up and the down electrons, as in [2, 1], or their sum.")
    return value


_Count = Annotated[int, Field(ge=0, le=MAX_ELECTRONS), WHOLE]
_Occupations = Annotated[
    dict[Name, Annotated[list[_Count], BeforeValidator(_up_and_down)]], Field(min_length=1)
]


class ActiveSpace(Section):
    """The active space of CASCI or CASSCF."""

    electrons: Annotated[int, Field(ge=1, le=128), WHOLE] = Field(description="Active electrons.")
    orbitals: Annotated[int, Field(ge=1, le=64), WHOLE] = Field(description="Active orbitals.")


class SlaterFunction(Section):
    """One Slater-type function, r^(n-1) exp(-zeta r) times a real spherical harmonic."""

    atom: Annotated[int, Field(ge=1, le=MAX_ATOMS), WHOLE] = Field(
        default=1, description="Position in the list of atoms, from 1."
    )
    type: Annotated[str, BeforeValidator(slater_label)] = Field(
        description="n and one of s, px, py, pz, dxy, dyz, dz2, dxz, dx2-y2, as in `2px`; "
        "or n, l and m, as in `4f-3` to `5g+4`."
    )
    zeta: Annotated[float, Field(ge=1e-3, le=1e4), REAL] = Field(
        description="The exponent, in 1/bohr."
    )


class SlaterOrbitals(Section):
    """Orbitals written out in a basis of Slater-type functions."""

    place = "under `wavefunction.orbitals.slater`"

    functions: Annotated[list[SlaterFunction], Field(min_length=1)] = Field(
        description="The basis."
    )
    up: _Rows = Field(
        description="One row for each orbital, with one coefficient for each function. "
        "Rows past the electrons are virtual."
    )
    down: list[list[Real]] | None = Field(
        default=None, description="The same for down electrons. Default: the rows of `up`."
    )


class OrbitalsInput(Section):
    """The orbitals have one source: PySCF (the default), `file` or `slater`."""

    place = "under `wavefunction.orbitals`"

    basis: _Basis | None = Field(
        default=None,
        description="A Gaussian basis that PySCF knows, or one for each element, as in "
        "`{O: cc-pvtz, H: cc-pvdz}`. Default: chosen.",
    )
    method: Annotated[Name, AfterValidator(lambda name: name.lower())] | None = Field(
        default=None,
        description="`rhf`, `rohf`, `uhf`, `casci`, `casscf` or a functional. "
        "Default: `rhf`, or `rohf` for an open shell.",
    )
    cartesian: Flag = Field(
        default=False, description="Cartesian Gaussians (6 d, 10 f) in place of spherical ones."
    )
    active_space: ActiveSpace | None = Field(
        default=None, description="Required with `casci` and `casscf`, and only with them."
    )
    occupations: _Occupations | None = Field(
        default=None,
        description="The up and down electrons of each irrep, as in "
        "`{A1: [3, 3], B1: [1, 0], B2: 2}`; see [the electronic state](state.md). "
        "Default: those of the lowest determinant.",
    )
    threshold: Annotated[float, Field(ge=0, lt=1), REAL] = Field(
        default=1e-3,
        description="CSFs with a smaller coefficient are dropped (`casci`, `casscf` or `file`).",
    )
    file: FilePath | None = Field(default=None, description="Orbitals from another program.")
    slater: SlaterOrbitals | None = Field(default=None, description="Slater-type orbitals.")


_Cutoff = Annotated[float, Field(ge=1, le=1000), REAL]
_CUTOFF = "The distance in bohr at which the term ends smoothly."


class PairTerm(Section):
    """The electron-electron term of the Jastrow factor."""

    scale: _Scale = Field(default=0.8, description=_SCALE)
    order: Annotated[int, Field(ge=1, le=6), WHOLE] = Field(
        default=6, description="The highest power of s; 1 is the Pade term alone."
    )
    cutoff: _Cutoff | None = Field(default=None, description=f"{_CUTOFF} Default: none.")


class ThreeBodyTerm(Section):
    """The three-body term of the Jastrow factor, with a part for each nucleus."""

    scale: _Scale = Field(default=0.8, description=_SCALE)


class ElectronNucleusTerm(Section):
    """The electron-nucleus term of the Jastrow factor."""

    scale: _Scale = Field(default=0.8, description=_SCALE)
    cutoff: _Cutoff | None = Field(default=None, description=f"{_CUTOFF} Default: none.")


class FactorizedTerm(Section):
    """The factorized three-body term of the Jastrow factor."""

    scale: _Scale = Field(default=0.8, description=_SCALE)
    cutoff: _Cutoff = Field(default=8.0, description=_CUTOFF)


class JastrowTerms(Section):
    """The Jastrow factor, term by term. A term that is not named is left out."""

    place = "under `wavefunction.jastrow`"

    electron_electron: PairTerm | None = Field(
        default=None, description="The term in the distance between two electrons."
    )
    electron_nucleus: ElectronNucleusTerm | None = Field(
        default=None, description="The term in the distance from an electron to a nucleus."
    )
    electron_electron_nucleus: ThreeBodyTerm | None = Field(
        default=None, description="The term in the distances among two electrons and a nucleus."
    )
    factorized_three_body: FactorizedTerm | None = Field(
        default=None, description="A form of that term whose cost suits many atoms."
    )


_Jastrow = Annotated[_JastrowName | JastrowTerms, by_shape(_JastrowName, mapping=JastrowTerms)]


class WavefunctionInput(Section):
    """The trial wave function."""

    place = "under `wavefunction`"

    file: FilePath | None = Field(
        default=None,
        description="A `wavefunction.h5` from an earlier run. It excludes the other keys here.",
    )
    orbitals: OrbitalsInput = Field(
        default=OrbitalsInput(), description="Where the orbitals come from."
    )
    cusp_correction: Flag = Field(
        default=True, description="Give Gaussian orbitals the cusp at each bare nucleus."
    )
    jastrow: _Jastrow = Field(
        default="three_body",
        description="The Jastrow factor, by name or term by term. "
        "`three_body` takes the faster form of that term for the size of the system.",
    )
