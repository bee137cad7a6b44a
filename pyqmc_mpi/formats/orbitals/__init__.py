"""The orbital file formats, recognised by content.

A format is a module with a NAME, `recognises(start: FileStart) -> bool` and
`read(path: Path) -> OrbitalFile`, listed in FORMATS.
"""

from pathlib import Path

from pyqmc_mpi.formats.orbitals import eshdf, espresso, fchk, molden, pyscf_checkpoint, trexio_file
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, naming_damage
from pyqmc_mpi.formats.orbitals.file_start import read_start

FORMATS = (pyscf_checkpoint, trexio_file, molden, fchk, espresso, eshdf)
_OF_CRYSTALS = (pyscf_checkpoint, espresso, eshdf)


def may_hold_bands(path: Path) -> bool:
    """By its format alone."""
    start = read_start(path)
    return any(module.recognises(start) for module in _OF_CRYSTALS)


def read_orbital_file(path: Path) -> tuple[str, OrbitalFile]:
    """The name of the file's format, and its content."""
    start = read_start(path)
    for module in FORMATS:
        if module.recognises(start):
            with naming_damage(f"this {module.NAME} file"):
                return module.NAME, module.read(path)
    names = ", ".join(module.NAME for module in FORMATS)
    raise FileFault(f"it is in none of the formats that can be read: convert it to one of {names}")
