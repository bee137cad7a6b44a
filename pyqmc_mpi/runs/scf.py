"""The one plane-wave SCF of a run or a job, on all ranks. It logs, stops and resumes."""

import time
from pathlib import Path

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.meanfield.plane_waves.atom import PseudoAtom
from pyqmc_mpi.meanfield.plane_waves.bands import SolvedCrystal
from pyqmc_mpi.meanfield.plane_waves.cutoff import converged_cutoff
from pyqmc_mpi.meanfield.plane_waves.kohn_sham import KohnSham
from pyqmc_mpi.meanfield.plane_waves.problem import Problem
from pyqmc_mpi.meanfield.plane_waves.scf import Cycle, Scf, Solution, first_cycle
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.cluster import Layout, Need
from pyqmc_mpi.runs.launch import Launch, StopRequestedError
from pyqmc_mpi.runs.log import duration
from pyqmc_mpi.storage.scf_file import SCF_NAME, digest_of, load_scf, save_scf

# A shorter SCF is not stored, so that an input which is refused after it leaves no trace.
_WORTH_STORING = 10.0  # seconds
_BYTES_PER_COEFFICIENT = 24  # of a band, with the copies that its splines are made from


def solved_crystal(launch: Launch, problem: Problem, folder: Path) -> SolvedCrystal:
    """From the launch's memory, from `folder`, or else solved now. Collective."""
    digest = digest_of(problem)
    if digest not in launch.solved:
        launch.solved.clear()
        launch.solved[digest] = _Overseer(launch, folder, digest).solve(problem)
    solved: SolvedCrystal = launch.solved[digest]
    return solved


def check_memory_of_bands(world: World, solved: SolvedCrystal, cells: int) -> None:
    """Rank 0 gathers those of a supercell of so many `cells`. Collective."""
    kohn_sham = solved.kohn_sham
    bands = cells * kohn_sham.problem.spins * solved.filling.bands_in_use
    need = Need(root=_BYTES_PER_COEFFICIENT * bands * kohn_sham.problem.waves(kohn_sham.cutoff))
    layout = Layout(world.size, world.node().ranks)
    if amounts := world.on_root(lambda: need.shortage(layout)):
        message = f"its bands need {amounts}. Use a smaller one, or a lower `cutoff`."
        raise InputError(message, ("system", "supercell"))


class _Overseer:
    def __init__(self, launch: Launch, folder: Path, digest: str) -> None:
        self.launch = launch
        self.world = launch.world
        self.folder = folder
        self.digest = digest
        self.layout = Layout(self.world.size, self.world.node().ranks)

    def solve(self, problem: Problem) -> SolvedCrystal:
        begun = time.monotonic()
        kohn_sham = self._kohn_sham(problem)
        stored = load_scf(self.world, self.folder, self.digest)
        if isinstance(stored, Solution):
            return SolvedCrystal(kohn_sham, stored)
        self.say(
            f"SCF: {problem.functional} in {problem.waves(kohn_sham.cutoff):.0f} plane waves, "
            f"up to {kohn_sham.cutoff:g} hartree" + f", resumed from {SCF_NAME}" * bool(stored)
        )
        solution = Scf(self.world, kohn_sham, stored or first_cycle(kohn_sham), self).run()
        seconds = time.monotonic() - begun
        if self.world.on_root(
            lambda: seconds > _WORTH_STORING or (self.folder / SCF_NAME).exists()
        ):
            self._save(solution)
        self.say(f"  converged in {duration(seconds)}\n")
        return SolvedCrystal(kohn_sham, solution)

    def _kohn_sham(self, problem: Problem) -> KohnSham:
        elements = {atom.symbol: atom for atom in problem.atoms}
        free = {symbol: PseudoAtom(atom) for symbol, atom in elements.items()}
        cutoff = problem.cutoff or converged_cutoff(free.values())
        if problem.waves(cutoff) < 4 * problem.first_bands:
            message = f"{cutoff:g} hartree leaves this cell too few plane waves. Raise it."
            raise InputError(message, (*ORBITALS_KEY, "cutoff"))
        self.admit(problem.needed_bytes(cutoff, problem.first_bands, 1, 4))
        return KohnSham(problem, free, cutoff)

    def say(self, text: str) -> None:
        self.launch.log.say(text)

    def admit(self, size: float) -> None:
        if amounts := self.world.on_root(lambda: Need(size).shortage(self.layout)):
            raise InputError(
                f"the SCF needs {amounts}. Give the primitive cell and a `supercell`, use more "
                "nodes or fewer ranks on each, or lower `cutoff`.",
                ("system",),
            )

    def pause(self, cycle: Cycle) -> None:
        stop, is_due = self.world.sum(np.array(self.launch.requests()))
        if stop or is_due:
            self._save(cycle)
        if stop:
            raise StopRequestedError

    def _save(self, state: Cycle | Solution) -> None:
        if self.launch.may_write:
            with self.launch.watch.writing_checkpoint():
                save_scf(self.world, self.folder, self.digest, state)
