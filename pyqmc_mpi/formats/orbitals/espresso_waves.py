"""The files wfcN of Quantum ESPRESSO, as Fortran records (.dat) or as HDF5. Each has one k."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from pyqmc_mpi.formats.orbitals.bands import Coefficients
from pyqmc_mpi.formats.orbitals.content import FileFault, naming_damage
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.arrays import Complexes

_SUFFIXES = ".dat", ".hdf5"
_MARK = 4  # bytes: the length of a record, before it and after it
# The first three records, and the start of the fourth, with their marks.
_HEADER = np.dtype(
    [
        ("first_mark", "<i4"),
        ("index", "<i4"),
        ("k", "<f8", 3),
        ("spin", "<i4"),
        ("is_halved", "<i4"),
        ("scale", "<f8"),
        ("second_marks", "<i4", 2),
        ("most_waves", "<i4"),
        ("waves", "<i4"),
        ("components", "<i4"),
        ("bands", "<i4"),
        ("third_marks", "<i4", 2),
        ("reciprocal", "<f8", (3, 3)),
        ("fourth_marks", "<i4", 2),
    ]
)
_FIRST_LENGTH = 44
_SAME_WAVE = 1e-6  # 1/bohr
_RUN_AGAIN = "Run pw.x to its end in an empty `outdir`, with the default `disk_io`"


class _Content(NamedTuple):
    """`k` and the rows of `reciprocal` are in 1/bohr. If it `is_halved`, c(-G) = c(G)*."""

    k: Floats
    reciprocal: Floats
    bands: int
    is_halved: bool
    waves: Integers
    values: Complexes


@dataclass(frozen=True, eq=False)
class WaveFiles:
    """Those in `folder`, with what its XML says of them. Each has so many `bands`."""

    folder: Path
    lattice: Floats
    k_points: Floats
    has_spins: bool
    bands: int

    def read(self, spin: int, k: int, bands: Sequence[int]) -> Coefficients:
        path = self._path(spin, k)
        with naming_damage(f"its {path.name}"):
            found = _records(path, bands) if path.suffix == ".dat" else _hdf5(path, bands)
            stored = np.vstack([found.k, found.reciprocal])
            wanted = np.vstack([self.k_points[k], 2 * np.pi * np.linalg.inv(self.lattice).T])
            if found.bands != self.bands or not abs(stored - wanted).max() < _SAME_WAVE:
                raise FileFault(f"its {path.name} is left from another run. {_RUN_AGAIN}")
            if not found.is_halved:
                return Coefficients(found.values, found.waves)
            others = found.waves.any(axis=1)
            values = np.hstack([found.values, found.values[:, others].conj()])
            return Coefficients(values, np.vstack([found.waves, -found.waves[others]]))

    def _path(self, spin: int, k: int) -> Path:
        stem = f"wfc{('up', 'dw')[spin] if self.has_spins else ''}{k + 1}"
        paths = [path for end in _SUFFIXES if (path := self.folder / f"{stem}{end}").is_file()]
        if not paths:
            raise FileFault(
                f"it lacks the orbitals of k-point {k + 1}, in {stem}.dat or {stem}.hdf5. Copy "
                f"the whole folder. Or did pw.x write none? {_RUN_AGAIN}"
            )
        if len(paths) > 1:
            raise FileFault(f"it has {stem} from two builds of pw.x. Delete the older files")
        return paths[0]


def _records(path: Path, bands: Sequence[int]) -> _Content:
    header = np.fromfile(path, _HEADER, 1)[0]
    count = int(header["waves"])
    start = _HEADER.itemsize + 12 * count + _MARK
    length = 16 * count + 2 * _MARK
    size = start + int(header["bands"]) * length
    if header["first_mark"] != _FIRST_LENGTH or path.stat().st_size != size:
        raise ValueError("its records do not have the sizes in its header")
    waves = np.fromfile(path, "<i4", 3 * count, offset=_HEADER.itemsize).reshape(count, 3)
    rows = [np.fromfile(path, "<c16", count, offset=start + n * length + _MARK) for n in bands]
    return _Content(
        header["k"],
        header["reciprocal"],
        header["bands"],
        bool(header["is_halved"]),
        waves.astype(np.int64),
        np.array(rows),
    )


def _hdf5(path: Path, bands: Sequence[int]) -> _Content:
    with h5py.File(path, "r", locking=False) as file:
        waves = file["MillerIndices"]
        rows = np.array([file["evc"][band] for band in bands], dtype=float)
        return _Content(
            file.attrs["xk"],
            np.array([waves.attrs[name] for name in ("bg1", "bg2", "bg3")]),
            file.attrs["nbnd"],
            "TRUE" in str(file.attrs["gamma_only"]).upper(),
            waves[()].astype(np.int64),
            rows.view(complex).reshape(len(bands), len(waves)),
        )
