"""checkpoint.scf.h5, which holds a plane-wave SCF, converged or not.

It only saves time: an SCF that finds the file missing, damaged or of another problem begins anew,
and comes to the same bits.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.meanfield.plane_waves.kohn_sham import Density
from pyqmc_mpi.meanfield.plane_waves.mesh import Mesh
from pyqmc_mpi.meanfield.plane_waves.mixing import Mixer
from pyqmc_mpi.meanfield.plane_waves.occupations import Filling
from pyqmc_mpi.meanfield.plane_waves.problem import Problem
from pyqmc_mpi.meanfield.plane_waves.scf import Cycle, Solution
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.storage.atomic import replacing
from pyqmc_mpi.storage.checkpoint import (
    Tree,
    checksum,
    new_hdf5,
    read_tree,
    stored_hdf5,
    write_tree,
)
from pyqmc_mpi.version import __version__

SCF_NAME = "checkpoint.scf.h5"
_FORMAT = 1


def digest_of(problem: Problem) -> str:
    return checksum(asdict(problem) | {"version": [__version__, _FORMAT]}).decode()


def save_scf(world: World, folder: Path, digest: str, state: Cycle | Solution) -> None:
    """Collective. The orbitals pass through rank 0, one k at a time."""
    orbitals = state.orbitals if isinstance(state, Cycle) else {}
    points = sorted(k for own in world.comm.allgather(list(orbitals)) for k in own)
    tree = {"digest": digest, "points": points, "state": _as_tree(state)}
    with ExitStack() as stack:
        files: list[h5py.File] = []

        def write(name: str, part: Tree) -> None:
            with _writing(folder):
                if not files:
                    folder.mkdir(parents=True, exist_ok=True)
                    temporary = stack.enter_context(replacing(folder / SCF_NAME))
                    files.append(stack.enter_context(new_hdf5(temporary)))
                write_tree(files[0].create_group(name), part)

        world.on_root(partial(write, "scf", tree))
        for k in points:
            parts = world.comm.gather(orbitals.get(k)) or []
            own = next((part for part in parts if part is not None), None)
            world.on_root(partial(write, f"k{k}", {"orbitals": own}))
        world.on_root(_writing(folder)(stack.close))


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # HDF5 reports a full disk as either
        raise RunError(f"Cannot write {folder / SCF_NAME}: {error}") from error


def load_scf(world: World, folder: Path, digest: str) -> Cycle | Solution | None:
    """Collective. Each rank gets the orbitals of the k-points that it solves."""
    tree = world.on_root(partial(_read, folder, "scf"))
    if tree is None or tree["digest"] != digest:
        return None
    state = tree["state"] | {"density": Density(**tree["state"]["density"])}
    if "filling" in state:
        return Solution(**state | {"filling": Filling(**state["filling"])})
    cycle = Cycle(**state | {"mixer": Mixer(**state["mixer"]), "mesh": Mesh(**state["mesh"])})
    for k in tree["points"]:
        if (part := world.on_root(partial(_read, folder, f"k{k}"))) is None:
            return None
        if k % world.size == world.rank:
            cycle.orbitals[k] = part["orbitals"]
    return cycle


def _read(folder: Path, name: str) -> Tree | None:
    with (
        suppress(OSError, KeyError, ValueError, RuntimeError),
        stored_hdf5(folder / SCF_NAME) as file,
    ):
        return read_tree(file[name])
    return None


def _as_tree(record: Any) -> Any:
    if not is_dataclass(record):
        return record
    names = (field.name for field in fields(record) if field.name != "orbitals")
    return {name: _as_tree(getattr(record, name)) for name in names}
