"""The plane-wave SCF beside Quantum ESPRESSO's, at the same cutoff, mesh and smearing."""

import multiprocessing
import re
import shutil
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmarks.common import MissingError, heading, row, scratch
from pyqmc_mpi.meanfield.plane_waves.mesh import COARSE, INSULATOR, METAL
from pyqmc_mpi.parallel.node import peak_memory
from support.crystals import CRYSTALS
from support.scf import energy_per_atom, problem_for, solve, solve_on_one_mesh

_NAMES = "Li", "Na", "Al", "Si", "K", "MgO", "Fe", "C15"
_ON_THE_COARSE_MESH = "Fe", "C15"  # since pw.x would take an hour on the fine one


class Cost(NamedTuple):
    energy: float  # hartree, for each atom
    seconds: float
    megabytes: float


def _ours(name):
    """Beyond the time and the memory that loading the program takes."""
    problem = problem_for(CRYSTALS[name])
    solve_on_one_mesh(problem_for(CRYSTALS["Na"], cutoff=2), 1, 0.01)
    loaded = peak_memory()
    begun = time.process_time()
    if name in _ON_THE_COARSE_MESH:
        solved = solve_on_one_mesh(problem, COARSE.length, METAL.width)
    else:
        solved = solve(problem)
    seconds = time.process_time() - begun
    cost = Cost(energy_per_atom(solved), seconds, (peak_memory() - loaded) / 1e6)
    shape = [round(solved.solution.k_points ** (1 / 3))] * 3  # as all these crystals are cubic
    return cost, solved.kohn_sham.cutoff, shape, solved.filling.has_gap


def _lines(rows):
    return "".join(" ".join(map(str, one)) + "\n" for one in rows)


def _input(problem, upf, cutoff, shape, has_gap):
    """Its energies are in rydberg."""
    mesh = INSULATOR if has_gap else METAL
    elements = list(dict.fromkeys(atom.symbol for atom in problem.atoms))
    system = f"ibrav=0, nat={len(problem.atoms)}, ntyp={len(elements)}, ecutwfc={2 * cutoff}"
    if not has_gap:
        system += f", occupations='smearing', smearing='gauss', degauss={2 * mesh.width}"
    if problem.moments is not None:
        share = problem.moments[0] / problem.atoms[0].charge
        system += f", nspin=2, starting_magnetization(1)={share}"
    return (
        f"&control\npseudo_dir='{upf.resolve()}', disk_io='none'\n/\n"
        f"&system\n{system}, input_dft='sla+vwn'\n/\n"
        f"&electrons\nconv_thr={2 * mesh.accuracy * len(problem.atoms)}\n/\n"
        f"ATOMIC_SPECIES\n{_lines((one, 1, f'{one}.upf') for one in elements)}"
        f"CELL_PARAMETERS bohr\n{_lines(problem.lattice)}"
        f"ATOMIC_POSITIONS bohr\n{_lines((one.symbol, *one.position) for one in problem.atoms)}"
        f"K_POINTS automatic\n{_lines([(*shape, 0, 0, 0)])}"
    )


def _theirs(text, atoms):
    """The energy is that at zero width, as ours is."""
    with scratch() as folder:
        (folder / "pw.in").write_text(text)
        # A child of this process would count our own memory in its peak.
        command = ["time", "--format=%U %S %M", "--output=usage", "pw.x", "-in", "pw.in"]
        output = subprocess.check_output(command, cwd=folder, text=True)
        user, system, kilobytes = map(float, (folder / "usage").read_text().split())
    free_energy = float(re.search(r"^!.*=\s*(\S+)", output, re.MULTILINE)[1])
    entropy_terms = map(float, re.findall(r"\(-TS\)\s*=\s*(\S+)", output))
    energy = (free_energy - sum(entropy_terms) / 2) / 2 / atoms
    return Cost(energy, user + system, kilobytes / 1e3)


def solids(options):
    if not (options.upf and shutil.which("pw.x") and shutil.which("time")):
        raise MissingError("pw.x, GNU time, and --upf with a folder of ccECPs such as Li.upf")
    heading("LDA", "Cutoff", "Mesh", "Energy", "pw.x", "Seconds", "pw.x", "MB", "pw.x")
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for name in _NAMES:
            ours, cutoff, shape, has_gap = pool.submit(_ours, name).result()
            problem = problem_for(CRYSTALS[name])
            text = _input(problem, options.upf, cutoff, shape, has_gap)
            theirs = _theirs(text, len(problem.atoms))
            energies = (f"{one.energy:.5f}" for one in (ours, theirs))
            costs = ours.seconds, theirs.seconds, ours.megabytes, theirs.megabytes
            row(name, cutoff, "x".join(map(str, shape)), *energies, *costs)
