"""CAS wave functions in a PySCF checkpoint: under `mcscf`, or in a group that the user wrote."""

import re
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from pyqmc_mpi.ci.determinants import LARGEST_CI, from_ci_matrix
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, UnsolvedCas
from pyqmc_mpi.formats.orbitals.pyscf_groups import has_field, read_arrays, read_numbers
from pyqmc_mpi.system import Floats

_CORRELATED = re.compile(r"(ci|civec\w*|fcivec|ci_coeffs?|ci_vector|ncas|t2)(__from_list__)?")


class UnusableCi(FileFault):
    """A group does not hold a CAS of this molecule. The file's other groups may still serve."""


def correlated_groups(file: Any) -> list[Any]:
    """The groups, at any depth, that hold a correlated wave function: the preferred one first."""
    groups = [file["/"]]
    file.visititems(lambda _, member: groups.append(member) if hasattr(member, "keys") else None)
    found = [group for group in groups if _is_correlated(group)]
    return sorted(found, key=lambda g: (not _has_vector(g), g.name != "/mcscf", g.name != "/ci"))


def _is_correlated(group: Any) -> bool:
    # A member that is itself a group, as `ci` may be, is judged by its own members.
    arrays = [n for n in group if n.endswith("__from_list__") or hasattr(group[n], "shape")]
    return group.name == "/mcscf" or any(_CORRELATED.fullmatch(name) for name in arrays)


def _has_vector(group: Any) -> bool:
    return "ci__from_list__" in group or hasattr(group.get("ci"), "shape")


def group_name(group: Any) -> str:
    return f"`{group.name[1:61] or '/'}`"


def read_cas(group: Any, molecule: OrbitalFile) -> OrbitalFile:
    """`molecule`, which has the SCF's orbitals if there are any, with the group's first state."""
    if has_field(group, "_strs") or not (_has_vector(group) or has_field(group, "ncas")):
        raise UnusableCi("it is not a CAS or full CI vector; export the determinants to TREXIO")
    orbitals, warnings = _orbitals(group, molecule)
    active = _count(group, "ncas", "norb", "nmo") or orbitals.shape[1]
    core, up, down = _active_electrons(group, molecule)
    size = comb(active, up) * comb(active, down) if 0 < active < 64 and min(up, down) >= 0 else 0
    if not 0 < size <= LARGEST_CI:
        raise UnusableCi(
            f"its active space is impossible, or has over {LARGEST_CI:,} determinants; "
            "export a selected CI to TREXIO"
        )
    if not 0 <= core <= orbitals.shape[1] - active:
        raise UnusableCi("it has fewer orbitals than its active space needs")
    cas = replace(
        molecule, orbitals=[orbitals], occupations=None, electrons=(core + up, core + down)
    )
    cas = replace(cas, part=f"group {group_name(group)}")
    if not _has_vector(group):
        energy = read_numbers(group, "e_tot")[0] if has_field(group, "e_tot") else None
        return replace(cas, determinants=UnsolvedCas(core, active, energy), warnings=warnings)
    vector, roots = _first_root(group, size)
    if roots > 1:
        warnings += (
            f"{group_name(group)} in the checkpoint holds {roots} states: the first is used",
        )
    determinants = from_ci_matrix(vector, core, active, (up, down))
    return replace(cas, determinants=determinants, warnings=warnings)


def _orbitals(group: Any, molecule: OrbitalFile) -> tuple[Floats, tuple[str, ...]]:
    """(functions, orbitals), and warnings."""
    has_orbitals = has_field(group, "mo_coeff")
    sets = read_arrays(group, "mo_coeff", 2) if has_orbitals else molecule.orbitals
    if len(sets) != 1:
        raise UnusableCi("it needs one set of restricted orbitals; start it from RHF or ROHF")
    if has_orbitals:
        return sets[0], ()
    return sets[0], (
        f"{group_name(group)} in the checkpoint has no `mo_coeff`, so its CI vector is taken to "
        "be in the SCF orbitals, which is wrong for CASSCF or natural orbitals",
    )


def _count(group: Any, *names: str) -> int | None:
    return next((int(read_numbers(group, n)[0]) for n in names if has_field(group, n)), None)


def _active_electrons(group: Any, molecule: OrbitalFile) -> tuple[int, int, int]:
    """The number of core orbitals, and of active up and down electrons."""
    assert molecule.electrons is not None
    all_up, all_down = molecule.electrons
    core = _count(group, "ncore")
    name = next((name for name in ("nelecas", "nelec") if has_field(group, name)), None)
    if name is None:
        core = core or 0
        return core, all_up - core, all_down - core
    counts = [int(count) for count in read_numbers(group, name)]
    pairs, odd = divmod(all_up + all_down - sum(counts), 2)
    if odd and (core is None or len(counts) == 1):
        raise UnusableCi("its electron count does not fit the file's molecule")
    up, down = counts if len(counts) == 2 else (all_up - pairs, all_down - pairs)
    if core is None:
        core = pairs
    return core, up, down


def _first_root(group: Any, size: int) -> tuple[Floats, int]:
    """The `size` coefficients of the first state, and the number of states."""
    arrays = read_arrays(group, "ci", 2)
    if len(arrays) == 1 and arrays[0].ndim == 2 and arrays[0].shape[1] == size:
        arrays = list(arrays[0])  # One flattened state a row.
    if arrays[0].size != size:
        raise UnusableCi(
            f"its CI vector has {arrays[0].size} coefficients, but its active space has {size} "
            "determinants"
        )
    if not np.isfinite(arrays[0]).all():
        raise FileFault("a CI coefficient is not a finite number: run the calculation again")
    return arrays[0].ravel(), len(arrays)
