"""Extended XYZ files, in ASE's units: angstrom and eV."""

from pathlib import Path

import numpy as np

from pyqmc_mpi.estimators.forces import Forces
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import BOHR_PER_ANGSTROM, EV_PER_HARTREE, Floats, System

FORCES_NAME = "forces.xyz"
GEOMETRY_NAME = "geometry.xyz"
_MARK = "program=pyqmc_mpi"


def forces_text(system: System, energy: Estimate, forces: Forces) -> str:
    unit = EV_PER_HARTREE * BOHR_PER_ANGSTROM
    columns = {"forces": unit * forces.value, "force_errors": unit * forces.error}
    facts = (
        f"energy={EV_PER_HARTREE * energy.value:.8f} "
        f"energy_error={EV_PER_HARTREE * energy.error:.8f} estimator={forces.estimator} "
    )
    return _text(system, columns, facts)


def geometry_text(system: System, errors: Floats) -> str:
    """`errors` is (atoms, 3), in bohr."""
    return _text(system, {"position_errors": errors / BOHR_PER_ANGSTROM}, "")


def is_foreign(path: Path) -> bool:
    """Whether something is there that this program did not write. Such names are common."""
    try:
        with path.open(errors="replace") as file:
            return _MARK not in file.read(1000)
    except OSError:
        return path.exists()


def _text(system: System, columns: dict[str, Floats], facts: str) -> str:
    names = "".join(f":{name}:R:3" for name in columns)
    state = f"charge={system.net_charge} multiplicity={system.up - system.down + 1}"
    comment = f'Properties=species:S:1:pos:R:3{names} {facts}{state} pbc="F F F" {_MARK}'
    table = np.hstack([system.positions / BOHR_PER_ANGSTROM, *columns.values()])
    rows = [
        f"{'X' if atom.ghost else atom.symbol:<2}" + "".join(f" {x:16.10f}" for x in row)
        for atom, row in zip(system.atoms, table, strict=True)
    ]
    return "\n".join([str(len(rows)), comment, *rows, ""])
