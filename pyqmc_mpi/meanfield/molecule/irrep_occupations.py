"""The input's `occupations`: electrons by irrep, checked, and held during an SCF."""

from typing import Any

from pyscf import gto, scf

from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.symmetry import group_in_use
from pyqmc_mpi.system import System

Occupations = dict[str, list[int]]
"""Up and down electrons of each irrep that has any."""


def checked_occupations(
    given: Occupations | None, mol: gto.Mole, system: System, method: str
) -> Occupations | None:
    """`given`, with the irreps spelt as in the group of `mol`."""
    if given is None:
        return None
    occupations: Occupations = {}
    for name, (up, down) in given.items():
        irrep = _irrep(name, mol)
        if irrep in occupations:
            raise SettingError(f"{irrep} is given twice: remove one", "occupations", name)
        if max(up, down) > (room := _functions(mol, irrep)):
            raise SettingError(
                f"the basis has {room} functions of {irrep}, too few for {max(up, down)} "
                "electrons of one spin: move some, or use a larger basis",
                "occupations",
                name,
            )
        if down > up and method != "uhf":
            raise SettingError(
                f"{irrep} has more down than up electrons, which a restricted determinant "
                "cannot have: give [up, down], or use `method: uhf`",
                "occupations",
                name,
            )
        occupations[irrep] = [up, down]
    _check_totals(occupations, mol, system)
    return {irrep: counts for irrep, counts in occupations.items() if any(counts)}


def hold_occupations(solver: Any, occupations: Occupations) -> None:
    """Make the solver fill the lowest orbitals of each irrep."""
    if solver.mol.symmetry:
        paired = not isinstance(solver, scf.rohf.ROHF | scf.uhf.UHF)
        counts = {irrep: occupations.get(irrep, [0, 0]) for irrep in solver.mol.irrep_name}
        solver.irrep_nelec = {k: sum(n) if paired else tuple(n) for k, n in counts.items()}


def _irrep(name: str, mol: gto.Mole) -> str:
    for irrep in group_in_use(mol).irreps:
        if name.replace("''", '"').lower() == irrep.lower():
            return irrep
    hint = "" if mol.symmetry else ". A symmetry counts only if it holds to 1e-8 bohr"
    raise SettingError(
        f"there is no irrep {name}: {_irreps_in_use(mol)}{hint}", "occupations", name
    )


def _irreps_in_use(mol: gto.Mole) -> str:
    group = group_in_use(mol)
    return f"the SCF runs in {group.name}, whose irreps are {', '.join(group.irreps)}"


def _functions(mol: gto.Mole, irrep: str) -> int:
    if not mol.symmetry:
        return int(mol.nao)
    adapted = dict(zip(mol.irrep_name, mol.symm_orb, strict=True))
    return int(adapted[irrep].shape[1]) if irrep in adapted else 0


def _check_totals(occupations: Occupations, mol: gto.Mole, system: System) -> None:
    up, down = (sum(counts[spin] for counts in occupations.values()) for spin in (0, 1))
    if up + down != system.electrons:
        cores = " outside the cores" if any(atom.core_electrons for atom in system.atoms) else ""
        raise SettingError(
            f"these are {up + down} electrons, but the system has {system.electrons}{cores}: "
            f"list every occupied irrep, or change `system.charge` ({_irreps_in_use(mol)})",
            "occupations",
        )
    if up != system.up:
        fix = f"set `spin: {up - down}` under `system`" if up >= down else "exchange up and down"
        raise SettingError(
            f"these are {up} up and {down} down electrons, but the spin is "
            f"{system.up - system.down}: change them, or {fix}",
            "occupations",
        )
