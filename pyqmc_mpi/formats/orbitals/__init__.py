"""The orbital file formats, recognised by content.

A format is a module with a NAME, `recognises(start: FileStart) -> bool` and
`read(path: Path) -> OrbitalFile`, listed in FORMATS.
"""

from pathlib import Path

from pyqmc_mpi.formats.orbitals import fchk, molden, pyscf_checkpoint, trexio_file
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile
from pyqmc_mpi.formats.orbitals.file_start import read_start

FORMATS = (pyscf_checkpoint, trexio_file, molden, fchk)
# What the libraries, and our own indexing, raise when data is missing or has the wrong shape.
_DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, ArithmeticError)


def read_orbital_file(path: Path) -> tuple[str, OrbitalFile]:
    """The name of the file's format, and its content."""
    start = read_start(path)
    for module in FORMATS:
        if module.recognises(start):
            try:
                return module.NAME, module.read(path)
            except (*_DAMAGE, StopIteration, MemoryError, RecursionError) as error:
                detail = str(error)[:120] or "it ends early"
                raise FileFault(
                    f"this {module.NAME} file is truncated or damaged ({detail}): write it again"
                ) from error
    names = ", ".join(module.NAME for module in FORMATS)
    raise FileFault(f"it is in none of the formats that can be read: convert it to one of {names}")
