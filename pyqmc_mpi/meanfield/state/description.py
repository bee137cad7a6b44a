"""The record of an electronic state that the log and the results show, and warnings about it."""

from typing import NotRequired, TypedDict

import numpy as np

from pyqmc_mpi.meanfield.state.characters import Wavefunction
from pyqmc_mpi.meanfield.state.subshells import configuration_of, configuration_text
from pyqmc_mpi.meanfield.state.terms import irrep_counts, orbital_labels, term_symbol
from pyqmc_mpi.system.configuration import held_configuration
from pyqmc_mpi.system.point_group import AbelianGroup, abelian_group, linear_axis


class SelectedCiRecord(TypedDict):
    determinants: int
    energies: list[float]
    second_order: list[dict[str, float]]


class MainConfiguration(TypedDict):
    occupations: dict[str, int]
    weight: float


class ElectronicState(TypedDict):
    """Plain JSON data. Its keys are public, and docs/state.md describes them."""

    description: str
    multiplicity: int
    term: str | None
    configuration: str | None
    point_group: str
    occupations: dict[str, list[int]] | None
    open_shells: list[str] | None
    gap: float | None
    spin_squared: float | None
    selected_ci: NotRequired[SelectedCiRecord]
    # Of a named state
    irrep: NotRequired[str]
    root: NotRequired[int]
    angular_momentum: NotRequired[int | None]
    main_configuration: NotRequired[MainConfiguration]


# In bohr. It allows for the rounding of coordinates that another program has printed.
_SYMMETRY_TOLERANCE = 1e-4


def describe_state(
    psi: Wavefunction, group: AbelianGroup | None = None, gap: float | None = None
) -> ElectronicState:
    """The state of `psi`, from overlap integrals alone. What is not known is None.

    `group` names the irreps, and is found from the geometry if left out. `gap` is in hartree.
    """
    system = psi.system
    group = group or abelian_group(system, _SYMMETRY_TOLERANCE)
    is_atom = len(system.nuclei) == 1
    subshells = configuration_of(psi) if is_atom else None
    single = psi.is_one_determinant
    state: ElectronicState = {
        "description": "",
        "multiplicity": psi.multiplicity,
        "term": term_symbol(psi, group),
        "configuration": configuration_text(subshells) if subshells else None,
        "point_group": group.name,
        "occupations": occupations_by_irrep(psi, group) if single else None,
        "open_shells": None if is_atom else _open_shells(psi, group),
        "gap": None if gap is None else round(gap, 4),
        "spin_squared": abs(round(psi.spin_squared, 4)) if single else None,
    }
    state["description"] = _line(state, linear_axis(system) is not None, psi.unrestricted)
    return state


def occupations_by_irrep(psi: Wavefunction, group: AbelianGroup) -> dict[str, list[int]] | None:
    """Up and down electrons of the leading determinant; None if it breaks the symmetry."""
    up, down = (irrep_counts(psi.basis, psi.leading_orbitals(spin), group) for spin in (0, 1))
    if up is None or down is None:
        return None
    return {irrep: [up[irrep], down[irrep]] for irrep in up if up[irrep] or down[irrep]}


def _open_shells(psi: Wavefunction, group: AbelianGroup) -> list[str]:
    """The labels of the natural orbitals that hold nearer one electron than none or two."""
    occupations, orbitals = psi.natural_orbitals
    return orbital_labels(psi.basis, orbitals[:, np.abs(occupations - 1) < 0.499], group)


def _line(state: ElectronicState, linear: bool, unrestricted: bool) -> str:
    term = state["term"]
    shells = state["open_shells"]
    parts = [state["configuration"]] if state["configuration"] else []
    if term is None:
        parts.append(f"multiplicity {state['multiplicity']}")
    elif " + " in term:
        parts.append(f"a mixture of {term.replace(' + ', ' and ')}")
    else:
        parts.append(term)
    if shells is not None:
        if not linear:
            parts[-1] += f" in {state['point_group']}"
        parts.append(f"open shells {' '.join(shells)}" if shells else "no open shells")
    if state["gap"] is not None:
        parts.append(f"gap {state['gap']:.3f} hartree")
    if unrestricted and state["spin_squared"] is not None:
        pure = (state["multiplicity"] ** 2 - 1) / 4
        parts.append(f"<S^2> = {state['spin_squared']:.3f} (pure spin: {pure:g})")
    return ", ".join(parts)


def degeneracy_warnings(psi: Wavefunction, state: ElectronicState) -> list[str]:
    """For a degenerate level that is partly filled, and an atom out of its ground configuration."""
    if (ground := held_configuration(psi.system)) is not None:
        if state["configuration"] == (wanted := configuration_text(ground)):
            return []
        return [f"the atom is {state['configuration']}, but its ground configuration is {wanted}"]
    if not psi.fills_a_level_partly:
        return []
    term = state["term"]
    if term and " + " in term:
        consequence = (
            f"the trial function is a mixture of {term.replace(' + ', ' and ')}: "
            "check the spin, and use `casscf` with the whole level active to get one state"
        )
    else:
        consequence = (
            "the density lacks the symmetry of the nuclei: check the spin. If that is right, "
            "the trial function is at best one component of a degenerate state"
        )
    return [f"a degenerate level is partly filled, so {consequence}"]
