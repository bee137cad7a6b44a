"""From what PySCF or the CI has solved to a trial function, at any `threshold`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from pyscf import gto

from pyqmc_mpi.ci.csf import csf_expansion
from pyqmc_mpi.ci.determinants import Determinants
from pyqmc_mpi.ci.energy import expansion_energy
from pyqmc_mpi.input.schema import OrbitalsInput
from pyqmc_mpi.meanfield.basis.gaussians import libcint_contractions, to_shells
from pyqmc_mpi.meanfield.basis.mole import quiet_pyscf
from pyqmc_mpi.meanfield.molecule.symmetry import group_in_use
from pyqmc_mpi.meanfield.state.characters import wavefunction_of
from pyqmc_mpi.meanfield.state.description import (
    ElectronicState,
    degeneracy_warnings,
    describe_state,
)
from pyqmc_mpi.setup.determinants import TrialDeterminants, describe_size, with_input_keys
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.expansion import Expansion

if TYPE_CHECKING:
    from pyqmc_mpi.ci.named.named import NamedState
    from pyqmc_mpi.ci.selected.molecule import CiState


class SolverResult(NamedTuple):
    """Orbitals (sets, functions, orbitals) in PySCF's basis. What is not known is None."""

    orbitals: Floats
    determinants: Determinants
    warnings: list[str]
    energy: float | None = None
    gap: float | None = None
    selected: "CiState | None" = None
    named: "NamedState | None" = None


@dataclass(frozen=True, eq=False)
class PyscfSolution:
    """`origin` begins the description, and `warnings` are those about the basis and the cores."""

    system: System
    mol: gto.Mole
    solved: SolverResult
    resolved: OrbitalsInput
    origin: str
    warnings: list[str]
    scf_energy: float

    @property
    def state(self) -> "CiState":
        assert self.solved.selected is not None
        return self.solved.selected

    @with_input_keys()
    def cut(self, threshold: float) -> TrialDeterminants:
        with quiet_pyscf():
            expansion = self._expansion(self.solved.determinants, threshold)
            state, state_warnings = self._described(expansion)
            return TrialDeterminants(
                system=self.system,
                expansion=expansion,
                energy=self._energy(expansion),
                description=f"{self.origin}: {describe_size(expansion)}",
                warnings=(*self.warnings, *state_warnings, *self.solved.warnings),
                resolved=self.resolved.model_copy(update={"threshold": threshold})
                if threshold != self.resolved.threshold
                else self.resolved,
                state=state,
                untruncated=self if self.solved.selected else None,
                lower=self._lower(threshold),
                mean_field_energy=self.scf_energy,
            )

    def _expansion(self, determinants: Determinants, threshold: float) -> Expansion:
        mol = self.mol
        solved = self.solved
        converted = to_shells(libcint_contractions(mol._bas, mol._env, mol.cart), solved.orbitals)
        shell_of = solved.selected.shell_of if solved.selected else None
        expansion = csf_expansion(*converted, determinants, threshold, shell_of)
        if solved.named:
            return replace(expansion, symmetry=solved.named.orbitals.labels)
        return expansion

    def _energy(self, expansion: Expansion) -> float | None:
        solved = self.solved
        if self.resolved.density_fitting:  # With exact integrals it would outlast the whole SCF.
            return solved.energy
        if solved.selected:
            return solved.selected.energy_of(expansion)
        if solved.energy is None:
            return expansion_energy(self.mol, solved.orbitals, expansion)
        return solved.energy

    def _described(self, expansion: Expansion) -> tuple[ElectronicState, list[str]]:
        solved = self.solved
        psi = wavefunction_of(self.system, expansion)
        state = describe_state(psi, group_in_use(self.mol), solved.gap)
        if solved.selected and self.resolved.method == "sci":
            state["selected_ci"] = solved.selected.record
        if solved.named:
            return solved.named.record(state), []
        return state, degeneracy_warnings(psi, state)

    def _lower(self, threshold: float) -> tuple[tuple[Expansion, float], ...]:
        if self.solved.named is None:
            return ()
        *lower, own = self.solved.named.solutions
        return tuple(
            (self._expansion(one.determinants, threshold), own.full_energy - one.full_energy)
            for one in lower
        )
