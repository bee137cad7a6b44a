"""TREXIO files, in HDF5 or as a folder of text, with their ECPs and determinants."""

import os
from dataclasses import replace
from math import pi, sqrt
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from pyqmc_mpi.ci.determinants import LARGEST_CI, Determinants
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, file_atom, periodic_fault
from pyqmc_mpi.formats.orbitals.file_start import FileStart
from pyqmc_mpi.meanfield.basis.gaussians import Contraction
from pyqmc_mpi.system import ELEMENTS, Atom, Flags, Floats, Pseudopotential

NAME = "TREXIO"


def recognises(start: FileStart) -> bool:
    return {"metadata", "nucleus"} <= start.names


def read(path: Path) -> OrbitalFile:
    # Some file systems refuse locks. TREXIO's own HDF5 can be told so only by the environment.
    with patch.dict(os.environ, HDF5_USE_FILE_LOCKING="FALSE"):
        import trexio

        back_end = trexio.TREXIO_TEXT if path.is_dir() else trexio.TREXIO_HDF5
        try:
            with trexio.File(str(path), "r", back_end) as handle:
                return _read(_Fields(trexio, handle))
        except trexio.Error as error:
            raise ValueError(str(error)) from error


class _Fields:
    """The file's fields by name."""

    def __init__(self, library: Any, handle: Any) -> None:
        self._library = library
        self._handle = handle

    def has(self, name: str) -> bool:
        return bool(getattr(self._library, f"has_{name}")(self._handle))

    def read(self, name: str, *span: int) -> Any:
        if not self.has(name):
            raise FileFault(f"it has no {name}: export the basis and the orbitals in full")
        return getattr(self._library, f"read_{name}")(self._handle, *span)

    def get(self, name: str, default: Any) -> Any:
        return self.read(name) if self.has(name) else default


def _read(file: _Fields) -> OrbitalFile:
    _refuse_unsupported(file)
    atoms, cores = zip(*(_atom(file, i) for i in range(file.read("nucleus_num"))), strict=True)
    contractions = _contractions(file)
    orbitals = file.read("mo_coefficient") * file.get("ao_normalization", 1.0)
    if orbitals.shape[1] == sum(contraction.size for contraction in contractions):
        orbitals = orbitals[:, _function_order(contractions)]
    spins = np.asarray(file.get("mo_spin", np.zeros(len(orbitals))))
    sets = [spins == 0, spins != 0] if spins.any() else [spins == 0]
    occupations = file.get("mo_occupation", None)
    return OrbitalFile(
        atoms,
        cores,
        contractions,
        [orbitals[in_set].T for in_set in sets],
        None if occupations is None else [occupations[in_set] for in_set in sets],
        _electrons(file),
        _determinants(file, sets) if file.has("determinant_list") else None,
        warnings=_unused_parts(file),
    )


def _unused_parts(file: _Fields) -> tuple[str, ...]:
    """Warnings about what belongs to the file's wave function and is not read."""
    warnings = []
    correlated = ("csf_coefficient", "determinant_coefficient", "amplitude_double")
    if not file.has("determinant_list") and any(map(file.has, correlated)):
        warnings.append(
            "the orbital file has CI coefficients or amplitudes but no list of determinants, so "
            "they are not used, and the wave function is one determinant"
        )
    if file.get("state_num", 1) > 1:
        warnings.append(
            f"the orbital file is one of {file.read('state_num')} states, and only its own "
            f"(state_id {file.get('state_id', 0)}) is used"
        )
    if file.has("jastrow_type"):
        warnings.append("the Jastrow factor in the orbital file is not used")
    return tuple(warnings)


def _refuse_unsupported(file: _Fields) -> None:
    if file.get("pbc_periodic", 0):
        raise periodic_fault("pbc_periodic is set")
    if not file.has("pbc_periodic") and np.any(file.get("cell_a", 0)):
        raise periodic_fault("it has cell vectors, and no pbc_periodic of 0")
    if np.any(file.get("mo_coefficient_im", 0)):
        raise FileFault("its orbitals are complex: export real ones")
    if file.read("basis_type").lower() != "gaussian" or np.any(file.get("basis_r_power", 0)):
        raise FileFault("its basis is not of plain Gaussians: give Slater orbitals under `slater`")


def _electrons(file: _Fields) -> tuple[int, int] | None:
    if not file.has("electron_up_num"):
        return None
    return int(file.read("electron_up_num")), int(file.get("electron_dn_num", 0))


def _atom(file: _Fields, index: int) -> tuple[Atom, int]:
    charge = float(file.read("nucleus_charge")[index])
    ecp = _ecp(file, index) if file.has("ecp_num") else None
    stated = ecp.core_electrons if ecp else 0
    labels = file.get("nucleus_label", None)
    label = labels[index] if labels else ELEMENTS[round(charge) + stated - 1]
    atom, core = file_atom(label, charge, file.read("nucleus_coord")[index])
    if ecp is None or atom.ghost:
        return atom, core
    if core not in (0, stated):  # Writers differ on whether the charge is Z or Z less the core.
        raise FileFault(
            f"its ECP for {atom.symbol} removes {stated} electrons, but the nuclear charge says "
            f"{core}: export it again"
        )
    return replace(atom, ecp=ecp), stated


def _ecp(file: _Fields, index: int) -> Pseudopotential | None:
    """The local part is stored as the channel after the highest, and powers are true ones."""
    on_atom = file.read("ecp_nucleus_index") == index
    channels = file.read("ecp_ang_mom")[on_atom]
    channels = np.where(channels == file.read("ecp_max_ang_mom_plus_1")[index], -1, channels)
    columns = [file.read(f"ecp_{name}")[on_atom] for name in ("power", "exponent", "coefficient")]
    terms = np.column_stack([channels, *columns])
    terms = terms[terms[:, 3] != 0]  # Writers pad absent channels and all-electron atoms.
    return Pseudopotential(int(file.read("ecp_z_core")[index]), terms) if len(terms) else None


def _contractions(file: _Fields) -> list[Contraction]:
    cartesian = bool(file.read("ao_cartesian"))
    owners = file.read("basis_shell_index")
    exponents = file.read("basis_exponent")
    weights = file.read("basis_coefficient") * file.read("basis_prim_factor")
    weights = weights * file.get("basis_shell_factor", np.ones(owners.max() + 1))[owners]
    atoms = file.read("basis_nucleus_index")
    momenta = file.read("basis_shell_ang_mom")
    contractions = []
    for shell in dict.fromkeys(file.get("ao_shell", range(len(momenta)))):
        momentum = int(momenta[shell])
        in_shell = owners == shell
        # Its spherical functions are the regular solid harmonics, sqrt(4 pi / (2l+1)) r^l Y_lm.
        factor = 1.0 if cartesian else sqrt(4 * pi / (2 * momentum + 1))
        radial: tuple[Floats, Floats] = exponents[in_shell], factor * weights[in_shell]
        contractions.append(Contraction(int(atoms[shell]), momentum, cartesian, *radial))
    return contractions


def _function_order(contractions: list[Contraction]) -> list[int]:
    """The file's place for each of our functions. Its spherical order is m = 0, +1, -1, +2, ..."""
    order: list[int] = []
    for shell in contractions:
        first = len(order)
        if shell.cartesian:
            order += range(first, first + shell.size)
        else:
            for m in range(-shell.momentum, shell.momentum + 1):
                offset = 2 * m - 1 if m > 0 else -2 * m
                order.append(first + offset)
    return order


def _determinants(file: _Fields, sets: list[Flags]) -> Determinants:
    """Each determinant is stored as two bit strings, up then down, in 64-bit words."""
    count = file.read("determinant_num")
    if count > LARGEST_CI:
        raise FileFault(f"it has over {LARGEST_CI:,} determinants: truncate it when exporting")
    words = np.ascontiguousarray(file.read("determinant_list", 0, count)[0], dtype="<i8")
    bits = np.unpackbits(words.view(np.uint8), bitorder="little").reshape(count, 2, -1)
    up, down = (bits[:, spin, : len(sets[0])].astype(bool) for spin in (0, 1))
    if len(sets) == 2 and not down[:, sets[0]].any():  # The bits count both sets together.
        up = up[:, sets[0]]
        down = down[:, sets[1]]
    if count == 1:
        return Determinants(up, down, np.ones(1))
    return Determinants(up, down, np.asarray(file.read("determinant_coefficient", 0, count)[0]))
