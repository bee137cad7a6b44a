"""Trial functions as trees of arrays, and the file wavefunction.h5 that holds one."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.storage.atomic import replacing
from pyqmc_mpi.storage.bloch_tree import bloch_from_tree, bloch_to_tree
from pyqmc_mpi.storage.checkpoint import (
    Tree,
    checksum,
    new_hdf5,
    read_tree,
    stored_hdf5,
    write_tree,
)
from pyqmc_mpi.system import Atom, Floats, Pseudopotential, System
from pyqmc_mpi.system.cell import boundary_from
from pyqmc_mpi.wavefunction.csf_space import CsfSpace, listed_space
from pyqmc_mpi.wavefunction.expansion import Expansion
from pyqmc_mpi.wavefunction.jastrow import TERMS, Term
from pyqmc_mpi.wavefunction.shell import Shell
from pyqmc_mpi.wavefunction.trial import LowerState, Trial, carried_to

WAVEFUNCTION_NAME = "wavefunction.h5"
CARRIED_NAME = "wavefunction.start.h5"
_FORMAT = "pyqmc_mpi wave function"
_VERSION = 4


def _fields_of(record: Any) -> Tree:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _listed_fields(record: Any) -> Tree:
    """The fields, with arrays as lists: a small list is far cheaper to store than a dataset."""
    return {
        k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in _fields_of(record).items()
    }


def system_to_tree(system: System) -> Tree:
    atoms = [_listed_fields(a) | {"ecp": a.ecp and _listed_fields(a.ecp)} for a in system.atoms]
    return {"atoms": atoms, "up": system.up, "down": system.down} | system.boundary.entry()


def system_from_tree(tree: Tree) -> System:
    def atom(entry: Tree) -> Atom:
        ecp = entry["ecp"]
        core = ecp and Pseudopotential(ecp["core_electrons"], np.array(ecp["terms"]).reshape(-1, 4))
        return Atom(entry["symbol"], np.array(entry["position"]), core, entry["ghost"])

    return System(tuple(map(atom, tree["atoms"])), tree["up"], tree["down"], boundary_from(tree))


def trial_to_tree(trial: Trial, with_amplitudes: bool = False) -> Tree:
    """Without those of its plane waves, a solid needs `with_stored_orbitals` before it can run."""
    shells = [_listed_fields(shell) for shell in trial.expansion.shells]
    space = _fields_of(trial.expansion.space)
    expansion = _fields_of(trial.expansion) | {"shells": shells, "space": space}
    if bloch := trial.expansion.bloch:
        expansion["bloch"] = bloch_to_tree(bloch, with_amplitudes)
    expansion = {name: value for name, value in expansion.items() if value is not None}
    tree = _fields_of(trial) | {
        "system": system_to_tree(trial.system),
        "expansion": expansion,
        # A list, since the order of the terms is part of how their sum rounds.
        "jastrow": [{"name": name, **_fields_of(term)} for name, term in trial.jastrow.items()],
        "lower": [_fields_of(one) | {"trial": trial_to_tree(one.trial)} for one in trial.lower],
    }
    if not trial.lower:
        del tree["lower"]
    return tree


def trial_from_tree(tree: Tree) -> Trial:
    parts: Tree = {
        "system": system_from_tree(tree["system"]),
        "expansion": _expansion_from_tree(tree["expansion"]),
        "jastrow": {entry["name"]: _term_from_tree(entry) for entry in tree["jastrow"]},
        "lower": tuple(map(_lower_from_tree, tree.get("lower", ()))),
    }
    return Trial(**tree | parts)


def _lower_from_tree(tree: Tree) -> LowerState:
    return LowerState(trial_from_tree(tree["trial"]), tree["gap"], tree["is_final"])


def _expansion_from_tree(tree: Tree) -> Expansion:
    shells = tuple(
        Shell(**shell | {name: np.array(shell[name]) for name in ("exponents", "coefficients")})
        for shell in tree["shells"]
    )
    if "space" in tree:
        space = CsfSpace(**tree["space"])
    else:  # format 1 lists the orbitals of every term
        space = listed_space(tree["up"], tree["down"], tree["csf"], tree["coupling"])
    bloch = bloch_from_tree(tree["bloch"], shells) if "bloch" in tree else None
    plain = tree["slater_type"], tree["orbitals"]
    return Expansion(shells, *plain, space, tree["weights"], tree.get("symmetry"), bloch)


def _term_from_tree(tree: Tree) -> Term:
    cutoff = tree.get("cutoff")  # format 1 has none
    return TERMS[tree["name"]](tree["scale"], tree["parameters"], cutoff)


def write_trial(path: Path, trial: Trial) -> None:
    with replacing(path) as temporary, new_hdf5(temporary) as file:
        file.attrs["format"] = np.bytes_(_FORMAT)
        file.attrs["format_version"] = _VERSION
        write_tree(file, trial_to_tree(trial, with_amplitudes=True))


def write_carried(folder: Path, trial: Trial, positions: Floats) -> None:
    """Write `trial`, moved to `positions`, for a run in `folder` to start from."""
    carried = carried_to(trial, positions)
    if not holds_trial(folder / CARRIED_NAME, carried):  # a run knows that file by its hash
        folder.mkdir(parents=True, exist_ok=True)
        write_trial(folder / CARRIED_NAME, carried)


def latest_trial(checkpoint: Tree) -> Trial:
    """That of a run, after any optimisation."""
    stages = [checkpoint, *checkpoint["stages"]]
    return trial_from_tree([stage["trial"] for stage in stages if "trial" in stage][-1])


def holds_trial(path: Path, trial: Trial) -> bool:
    """Whether there is a file at `path`, with just this function."""
    try:
        return checksum(trial_to_tree(read_trial(path))) == checksum(trial_to_tree(trial))
    except InputError:
        return False


def read_trial(path: Path) -> Trial:
    key = ("wavefunction", "file")
    try:
        with stored_hdf5(path) as file:
            if file.attrs.get("format") != _FORMAT.encode():
                hint = "Orbitals from another program go under `orbitals: {file: ...}`."
                raise InputError(
                    f"{path} is not a {WAVEFUNCTION_NAME} of this program. {hint}", key
                )
            if file.attrs["format_version"] > _VERSION:
                raise InputError(f"{path} was written by a newer pyqmc_mpi. Upgrade.", key)
            return trial_from_tree(read_tree(file))
    except (OSError, KeyError, ValueError, TypeError) as error:
        cause = "there is no such file" if not path.exists() else str(error)
        raise InputError(f"cannot read the wave function {path}: {cause}", key) from error
