"""Solids in plane waves: the convergence of their SCF, metals, and a magnet."""

from dataclasses import replace

import numpy as np

import pyqmc_mpi
from pyqmc_mpi.meanfield.plane_waves.functional import evaluate
from pyqmc_mpi.meanfield.plane_waves.mesh import COARSE, INSULATOR, METAL
from pyqmc_mpi.statistics import Estimate
from support.cases import difference
from support.crystals import CRYSTALS
from support.periodic import solid
from support.scf import energy_per_atom, problem_for, solve, solve_on_one_mesh
from validation.rows import bounded, measured, near
from validation.store import runs_folder

_CUBE_OF_FOUR = [[-1, 1, 1], [1, -1, 1], [1, 1, -1]]
_LOW_CUTOFF = 60.0  # hartree; it gives the bands their shape, though not their energy


def _converged(name):
    """The two errors are taken apart, so that the finer mesh need not have the higher cutoff."""
    problem = problem_for(CRYSTALS[name])
    coarse = solve_on_one_mesh(problem, COARSE.length, COARSE.width)
    cutoff = coarse.kohn_sham.cutoff
    higher = solve_on_one_mesh(replace(problem, cutoff=1.5 * cutoff), COARSE.length, COARSE.width)
    low = replace(problem, cutoff=min(cutoff, _LOW_CUTOFF))
    usual = solve(low)
    finest = INSULATOR if usual.filling.has_gap else METAL
    finer = solve_on_one_mesh(low, 1.5 * finest.length, finest.width / 1.5)
    errors = {
        "cutoff": energy_per_atom(coarse) - energy_per_atom(higher),
        "mesh": energy_per_atom(usual) - energy_per_atom(finer),
    }
    check = f"{name} at {cutoff:g} hartree: the errors of the cutoff and the mesh, for each atom"
    return bounded(check, sum(map(abs, errors.values())), at_most=1e-3, notes=errors, digits=2)


def simple_scf():
    yield from map(_converged, ("Li", "Na", "Al", "Si"))


def hard_scf():
    yield from map(_converged, ("K", "MgO", "Fe"))


def _run(name, data):
    return pyqmc_mpi.run(data | {"seed": 1}, runs_folder() / name)


def sodium():
    """A higher energy would mean worse nodes than those of a large Gaussian basis."""
    setup = solid(CRYSTALS["Na"], supercell=[2, 2, 2], twists=[0.1, 0.2, 0.3])
    stages = [{"optimize": {}}, {"dmc": {"timestep": 0.1, "target_error": 3e-4}}]
    energy = _run("sodium", setup | {"stages": stages})["energy"]
    yield near("8 Na atoms, DMC at step 0.1", energy, Estimate(-1.984, 1e-3), 3e-4)


def _xc_of_fluctuations(found, volume):
    """E_xc'' var(N) / 2 over the twists of a job, for a uniform gas in the LDA."""
    weights, counts = np.array(
        [(one["coefficient"], one["electrons"]) for one in found["species"]]
    ).T
    mean = weights @ counts
    densities = (mean + np.array([[-0.5, 0.5]] * 2)) / (2 * volume)
    fewer, more = evaluate("lda,vwn", densities).by_density[0]
    return float((more - fewer) * (weights @ (counts - mean) ** 2) / 2)


def aluminium():
    """The correction removes the difference in the levels that the two ensembles take.

    It leaves that of exchange and correlation, which are not linear in the number of electrons.
    """
    corrected = []
    for ensemble in ("canonical", "grand_canonical"):
        twists = {"grid": [4, 4, 4], "ensemble": ensemble}
        system = CRYSTALS["Al"] | {"supercell": _CUBE_OF_FOUR, "twists": twists}
        found = _run(f"aluminium/{ensemble}", {"system": system, "target_error": 5e-3})
        corrected.append(found["twist_correction"]["corrected_energy"])
        check = f"4 Al atoms, DMC over 4x4x4 twists, `{ensemble}`"
        yield measured(check, found["energy"], None, notes={"corrected": corrected[-1]})
    volume = 4 * abs(np.linalg.det(problem_for(CRYSTALS["Al"]).lattice))
    check = (
        "The second less the first, corrected, against half of $E_{xc}''$ times the variance of N"
    )
    gap = difference(corrected[1], corrected[0])
    yield near(check, gap, _xc_of_fluctuations(found, volume), 5e-3, 0.015)


def _moment(results, atom):
    return {key: results["observables"]["atomic_moments"][key][atom] for key in ("value", "error")}


def nickel_oxide():
    """In the order AFM-II, whose (111) planes alternate. A moment is a mean over the zone."""
    orbitals = {"hubbard_u": {"Ni": 6.5}}
    setup = solid(CRYSTALS["NiO"], orbitals=orbitals, twists={"grid": [2, 2, 2]})
    optimize = {"walkers": 256, "samples": 16384, "iterations": 3}
    stages = [{"optimize": optimize}, {"vmc": {"walkers": 64, "steps": 1000}}]
    found = _run("nickel_oxide", setup | {"stages": stages})
    (folder,) = (one["folder"] for one in found["species"] if not any(one["twist"]))
    gamma = pyqmc_mpi.load_results(runs_folder() / "nickel_oxide" / folder)
    for atom, sign in enumerate((1, -1)):
        moment = _moment(found, atom)
        low, high = sorted((1.5 * sign, 1.9 * sign))
        holds = low <= moment["value"] <= high and moment["error"] <= 0.03
        check = f"NiO, VMC moment of Ni{atom + 1} over 2x2x2 twists"
        notes = {"at Gamma alone": _moment(gamma, atom)}
        yield measured(check, moment, holds, at_least=low, at_most=high, notes=notes)
    vmc = {key: gamma["stages"][-1][key] for key in ("energy", "variance")}
    ratio = vmc["variance"]["value"] / abs(vmc["energy"]["value"])
    check = "NiO at Gamma, variance over the size of the energy"
    yield bounded(check, ratio, at_most=0.04, notes=vmc)
