"""`accuracy: high`: the keys that it implies, and expansions that balance across a reaction."""

from pathlib import Path

import pytest
import yaml

import pyqmc_mpi
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import read_input
from pyqmc_mpi.jobs.kinds.atomization import Atomization
from pyqmc_mpi.runs.launch import Task
from support.cases import diatomic, molecule, state_of

HIGH = {"accuracy": "high", "seed": 1}
HYDROGEN = molecule(diatomic("H", "H", 1.4011), "cc-pvdz", "two_body") | HIGH


def test_with_no_stages_it_optimises_all_of_a_selected_ci():
    state = state_of(HYDROGEN)
    assert state.resolved.wavefunction.orbitals.method == "sci"
    assert len(state.trial.expansion.weights) > 1
    assert state.resolved.stages[0].parameters == ["jastrow", "csf", "orbitals"]


@pytest.mark.parametrize("orbitals", [{"method": "pbe"}, {"file": "orbitals.molden"}])
def test_another_source_of_orbitals_is_refused(orbitals):
    with pytest.raises(InputError, match=r"accuracy: .*makes its own selected CI"):
        read_input(HYDROGEN | {"wavefunction": {"orbitals": orbitals}})


def test_both_sides_miss_the_same_energy():
    """Checked on the determinants that the runs begin with, against full CI."""
    from pyscf import fci, gto, scf

    orbitals = {"basis": "ccecp-cc-pvdz", "threshold": 0.02, "selection": {"cutoff": 1e-4}}
    setup = molecule(diatomic("B", "H", 2.33), orbitals, "none", ecp="ccecp") | HIGH
    source = read_input(setup | {"compute": "atomization"})
    reaction = Atomization.new(Task(source, Path()))
    list(reaction.set_up(threads=1))
    missing = {}
    for species in reaction.plan.terms:
        own = reaction.source_of(species)
        atoms = [(atom.symbol, atom.position) for atom in own.settings.system.atoms]
        keys = {"basis": "ccecp-cc-pvdz", "ecp": "ccecp", "spin": species.spin, "verbose": 0}
        exact = fci.FCI(scf.RHF(gto.M(atom=atoms, unit="bohr", **keys)).run()).kernel()[0]
        missing[species.name] = state_of(yaml.safe_load(own.text)).determinant_energy - exact
        assert species.missing_energy == pytest.approx(missing[species.name], abs=1e-4)
    assert missing["BH"] > 0.01 and not reaction.warnings
    assert missing["B"] + missing["H"] == pytest.approx(missing["BH"], rel=0.25)


def test_a_whole_job_stops_resumes_and_reports_its_balance(tmp_path, analyze):
    stages = [{"optimize": {"samples": 20000, "iterations": 4}}, {"vmc": {"steps": 200}}]
    data = HYDROGEN | {"compute": "atomization", "stages": stages}
    folder = tmp_path / "whole"
    results = pyqmc_mpi.run(data, folder)
    atom, whole = (pyqmc_mpi.load_results(folder / one["folder"]) for one in results["species"])
    assert 0.165 < results["difference"]["value"] < 0.176
    assert atom["stages"][0]["parameters"] < whole["stages"][0]["parameters"]
    assert "cut expansions miss: H2 0.0000, H 0.0000" in analyze(folder, "--no-report").out
    assert pyqmc_mpi.run(data, folder) == results
    assert pyqmc_mpi.run(folder / "input.resolved.yaml", tmp_path / "again") == results
    with pytest.raises(InputError, match="accuracy: the run in"):
        pyqmc_mpi.run(data | {"accuracy": "standard"}, folder)
