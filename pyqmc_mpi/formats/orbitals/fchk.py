"""Formatted checkpoint files, as Gaussian, Q-Chem and Psi4 write them."""

import re
from dataclasses import replace
from pathlib import Path

from pyqmc_mpi.formats.orbitals import iodata_bridge
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, periodic_fault
from pyqmc_mpi.formats.orbitals.file_start import FileStart, read_text

NAME = "Gaussian fchk"
_PERIODIC = re.compile(r"(?im)^Number of translation vectors +I +[1-3]|^Translation vectors")
_OTHER_STATE = re.compile(r"CAS(?:SCF)?|RASSCF|MCSCF|GVB|CIS(?!D)|EOM|TD(?=[-AHD ])")


def recognises(start: FileStart) -> bool:
    return re.search(r"^number of (atoms|electrons) +i +\d", start.text, re.MULTILINE) is not None


def read(path: Path) -> OrbitalFile:
    title, job, body = read_text(path).split("\n", 2)
    if _PERIODIC.search(body):
        raise periodic_fault("it has translation vectors")
    for field in ("Shell types", "Alpha MO coefficients"):
        if field not in body:
            raise FileFault(
                f"it has no {field!r}, so is truncated or has no orbitals: write it again"
            )
    # The job line is replaced, since IOData refuses one whose fields run together.
    data = iodata_bridge.load("fchk", f"{title}\nSP method basis\n{body}")
    # IOData stops quietly where a file ends, so one cut short here would pass as restricted.
    if re.search(r"^Beta (MO|Orbital)", body, re.MULTILINE) and data["mo"].kind == "restricted":
        raise ValueError("the beta orbitals are incomplete")
    electrons = round(data["mo"].occsa.sum()), round(data["mo"].occsb.sum())
    content = iodata_bridge.convert(data)
    return replace(content, electrons=electrons, warnings=_method_warnings(job))


def _method_warnings(job: str) -> tuple[str, ...]:
    """For a job whose state can differ from the determinant of the file's first orbitals."""
    method = _OTHER_STATE.search(job.upper())
    if method is None:
        return ()
    return (
        f"the orbital file is from a {method[0]} job, whose CI coefficients are not read, so the "
        "wave function is the one determinant of its first orbitals",
    )
