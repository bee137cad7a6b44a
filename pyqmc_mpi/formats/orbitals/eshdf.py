"""ES-HDF, the plane-wave orbitals that QMCPACK reads. It is in hartree and bohr."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pyqmc_mpi.formats.orbitals.bands import Coefficients, StoredBands, are_unequal
from pyqmc_mpi.formats.orbitals.content import (
    FileFault,
    OrbitalFile,
    file_atom,
    naming_damage,
    species_element,
    spinor_fault,
)
from pyqmc_mpi.formats.orbitals.file_start import FileStart
from pyqmc_mpi.system import ELEMENTS, Atom, Floats
from pyqmc_mpi.system.plane_waves import SAME_LEVEL

NAME = "ES-HDF"


def recognises(start: FileStart) -> bool:
    return {"electrons", "supercell"} <= start.names


def read(path: Path) -> OrbitalFile:
    with h5py.File(path, "r", locking=False) as file:
        electrons = file["electrons"]
        if "has_spinors" in electrons and _scalar(electrons["has_spinors"]):
            raise spinor_fault("Convert a collinear calculation")
        if "psi_g" not in electrons["kpoint_0/spin_0/state_0"]:
            raise FileFault("its orbitals are not in plane waves. Convert it with `psi_g`")
        lattice = file["supercell/primitive_vectors"][()].astype(float)
        kinds = file["atoms/species_ids"][()].ravel().tolist()
        sites = zip(kinds, file["atoms/positions"][()].astype(float), strict=True)
        species = {kind: file[f"atoms/species_{kind}"] for kind in set(kinds)}
        atoms, cores = zip(*(_atom(species[kind], place) for kind, place in sites), strict=True)
        points = [electrons[f"kpoint_{n}"] for n in range(_scalar(electrons["number_of_kpoints"]))]
        fractions = np.array([point["reduced_k"][()] for point in points])
        weights = np.array([_scalar(point["weight"]) for point in points])
        sets = range(_scalar(electrons["number_of_spins"]))
        levels = [[point[f"spin_{n}/eigenvalues"][()] for point in points] for n in sets]
        up, down = electrons["number_of_electrons"][()].tolist()
    bands = StoredBands(
        lattice=lattice,
        k_points=2 * np.pi * fractions @ np.linalg.inv(lattice).T,
        levels=levels,
        read=partial(_coefficients, path),
        electrons=_electrons(up, down, levels, weights / weights.sum()),
        valence=sum(atom.atomic_number for atom in atoms) - sum(cores),
        is_reduced=are_unequal(weights),
        operations=None,
        kinds=kinds,
    )
    return OrbitalFile(atoms, cores, [], [], bands=bands)


def _scalar(dataset: Any) -> Any:
    return np.ravel(dataset[()]).tolist()[0]


def _atom(species: Any, position: Floats) -> tuple[Atom, int]:
    number = _scalar(species["atomic_number"]) if "atomic_number" in species else 0
    if number in range(1, len(ELEMENTS) + 1):
        symbol = ELEMENTS[int(number) - 1]
    else:
        symbol = species_element(_scalar(species["name"]).decode())
    return file_atom(symbol, _scalar(species["valence_charge"]), position)


def _electrons(
    up: int, down: int, levels: list[list[Floats]], weights: Floats
) -> tuple[float, float]:
    """A converter splits the electrons evenly unless the SCF fixed its moment.

    An even split therefore says nothing, and both spins are filled to one level.
    """
    total = up + down
    if len(levels) == 1:
        return total / 2, total / 2
    if abs(up - down) > 1:
        return up, down
    energies = np.concatenate([*levels[0], *levels[1]])
    shares = np.repeat(np.tile(weights, 2), list(map(len, [*levels[0], *levels[1]])))
    is_up = np.arange(len(energies)) < sum(map(len, levels[0]))
    order = energies.argsort()
    last = order[np.searchsorted(shares[order[:-1]].cumsum(), total - 1e-6)]
    below = shares * (energies < energies[last] - SAME_LEVEL)
    at = shares * (abs(energies - energies[last]) <= SAME_LEVEL)
    filled = below + at * (total - below.sum()) / at.sum()
    return float(filled[is_up].sum()), float(filled[~is_up].sum())


def _coefficients(path: Path, spin: int, k: int, bands: Sequence[int]) -> Coefficients:
    with naming_damage(f"its k-point {k + 1}"), h5py.File(path, "r", locking=False) as file:
        point = file[f"electrons/kpoint_{k}"]
        owner = point if "gvectors" in point else file["electrons/kpoint_0"]
        waves = owner["gvectors"][()].astype(np.int64)
        rows = [point[f"spin_{spin}/state_{band}/psi_g"][()] for band in bands]
        values = np.array(rows, dtype=float).view(complex).reshape(len(bands), len(waves))
        return Coefficients(values, waves.reshape(len(waves), 3))
