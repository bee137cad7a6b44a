"""A molecule as a tree of plain data."""

from dataclasses import fields
from typing import Any

import numpy as np

from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.system import Atom, Pseudopotential, System
from pyqmc_mpi.system.cell import boundary_from


def fields_of(record: Any) -> Tree:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def listed_fields(record: Any) -> Tree:
    """The fields, with arrays as lists: a small list is far cheaper to store than a dataset."""
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields_of(record).items()}


def system_to_tree(system: System) -> Tree:
    atoms = [listed_fields(a) | {"ecp": a.ecp and listed_fields(a.ecp)} for a in system.atoms]
    return {"atoms": atoms, "up": system.up, "down": system.down} | system.boundary.entry()


def system_from_tree(tree: Tree) -> System:
    def atom(entry: Tree) -> Atom:
        ecp = entry["ecp"]
        core = ecp and Pseudopotential(ecp["core_electrons"], np.array(ecp["terms"]).reshape(-1, 4))
        return Atom(entry["symbol"], np.array(entry["position"]), core, entry["ghost"])

    return System(tuple(map(atom, tree["atoms"])), tree["up"], tree["down"], boundary_from(tree))
