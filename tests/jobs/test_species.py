"""The species of a reaction, their inputs, and the sharing of its error."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from pyqmc_mpi import InputError, run
from pyqmc_mpi.input import read_input
from pyqmc_mpi.jobs.opening import kind_for
from pyqmc_mpi.jobs.sharing import Shares
from pyqmc_mpi.meanfield.molecule.reference import find_reference
from pyqmc_mpi.runs.launch import Task
from pyqmc_mpi.setup import from_pyscf
from support.cases import WATER, diatomic, molecule

OXYGEN = diatomic("O", "O", 2.28)
HYDROXYL = diatomic("O", "H", 1.83)
SMALL = {"wavefunction": {"orbitals": {"basis": "sto-3g"}}}
METHYLENE = [["C", 0, 0, 0], ["H", 0, 1.87, 0.8], ["H", 0, -1.87, 0.8]]


def moved(atoms, shift, stretch=1.0):
    turn = Rotation.from_rotvec([0.3, 0.5, 0.1])
    return [[symbol, *(stretch * turn.apply(r) + [shift, 0, 0]).tolist()] for symbol, *r in atoms]


def closed_shells(fragments):
    """With the spins stated, planning needs no SCF."""
    return {"spin": 0, "fragment_spins": [0] * fragments}


def planned(compute, atoms, keys=None, **system):
    data = {"compute": compute, "system": {"units": "bohr", "atoms": atoms, **system}}
    source = read_input(data | {"seed": 1} | (SMALL if keys is None else keys))
    job = kind_for(source.settings).new(Task(source, Path()))
    list(job.set_up(threads=1))
    return job


def inputs_of(job):
    return [task.source.settings for task in job.tasks()]


@pytest.mark.parametrize(
    ("compute", "atoms", "system", "expected"),
    [
        ("atomisation", WATER, {}, {"H2O": (-1, 0), "O": (1, 2), "H": (2, 1)}),
        ("atomization", OXYGEN, {"spin": 2, "ecp": "ccecp"}, {"O2": (-1, 2), "O": (2, 2)}),
        (
            "atomization",
            diatomic("Cr", "H", 3.1),
            {"spin": 5},
            {"CrH": (-1, 5), "Cr": (1, 6), "H": (1, 1)},
        ),
        (
            "atomization",
            HYDROXYL,
            {"charge": -1, "fragment_charges": [-1, 0]},
            {"HO-": (-1, 0), "O-": (1, 1), "H": (1, 1)},
        ),
        (
            "atomization",
            OXYGEN,
            {"fragment_spins": [2, 0]},
            {"O2": (-1, 2), "O.1": (1, 2), "O.2": (1, 0)},
        ),
        ("atomization", OXYGEN, {}, {"O2": (-1, 2), "O": (2, 2)}),
        ("ionization", OXYGEN, {"ion_spin": 1}, {"O2": (-1, 2), "O2+": (1, 1)}),
        ("ionization", [["V", 0, 0, 0]], {"charge": -1}, {"V-": (-1, 4), "V": (1, 3)}),
        (
            "interaction",
            WATER + moved(OXYGEN, 7),
            {},
            {"H2O3": (1, 2), "H2O": (-1, 0), "O2": (-1, 2)},
        ),
        ("Ionisation", WATER, {}, {"H2O": (-1, 0), "H2O+": (1, 1)}),
        ("ionization", [["O", 0, 0, 0]], {}, {"O": (-1, 2), "O+": (1, 3)}),
        ("ionization", HYDROXYL, {"ion_spin": 2}, {"HO": (-1, 1), "HO+": (1, 2)}),
        ("interaction", WATER + moved(WATER, 6), {}, {"H4O2": (1, 0), "H2O": (-2, 0)}),
        (
            "interaction",
            WATER + moved(WATER, 6, 1.001),
            {},
            {"H4O2": (1, 0), "H2O.1": (-1, 0), "H2O.2": (-1, 0)},
        ),
        (
            "interaction",
            WATER,
            {"fragments": [[1, 3], [2]]},
            {"H2O": (1, 0), "HO": (-1, 1), "H": (-1, 1)},
        ),
    ],
)
def test_the_coefficients_and_spins_of_the_species(compute, atoms, system, expected):
    reaction = planned(compute, atoms, **system)
    assert {one.name: (one.coefficient, one.spin) for one in reaction.plan.terms} == expected


def test_bare_nuclei_have_their_repulsion_and_no_run():
    reaction = planned("ionization", diatomic("H", "H", 2.0), charge=1)
    assert [one.name for one in reaction.running_terms] == ["H2+"]
    assert [one.exact_energy for one in reaction.plan.terms] == [0.5, None]


@pytest.mark.parametrize(
    ("compute", "atoms", "system", "message"),
    [
        ("atomization", [["O", 0, 0, 0]], {}, "two or more atoms"),
        ("atomization", [*WATER, ["ghost-H", 0, 0, 4]], {}, "ghost belongs to no fragment"),
        ("atomization", HYDROXYL, {"charge": -1}, "Say which fragments or atoms take it"),
        ("atomization", HYDROXYL, {"fragment_charges": [1, 0]}, "add up to 1, but `charge` is 0"),
        ("atomization", WATER, {"fragment_spins": [2, 1]}, "expected 3 numbers"),
        (
            "atomization",
            WATER,
            {"fragment_spins": [2, 1, 0]},
            "in fragment 3, spin 0 is impossible",
        ),
        ("atomization", WATER, {"fragment_charges": [-2, 2, 0]}, "in fragment 2, a charge of 2"),
        ("atomization", WATER, {"ion_spin": 1}, "no effect without `compute: ionization`"),
        ("energy", WATER, {"fragments": [[1], [2, 3]]}, "no effect without `compute: interaction`"),
        ("ionization", HYDROXYL, {}, "may have spin 0 or 2"),
        ("ionization", WATER, {"ion_spin": 0}, "in the ion, spin 0 is impossible"),
        ("interaction", WATER, {}, "one bonded group"),
        ("interaction", WATER, {"fragments": [[1, 2, 3]]}, "two or more fragments"),
        ("interaction", WATER, {"fragments": [[1, 2], [4]]}, "there is no atom 4"),
        ("interaction", WATER, {"fragments": [[1], [2]]}, "atom 3 is in no fragment"),
        ("interaction", WATER, {"fragments": [[1, 2], [2, 3]]}, "atom 2 is listed more than once"),
        ("interaction", WATER + moved(WATER, 7), {"spin": 2}, "cannot make a complex of spin 2"),
        ("ionization", OXYGEN, {}, "may have spin 1 or 3"),
        ("atomization", METHYLENE, {}, "system.spin: the spin is in doubt"),
        ("interaction", WATER + moved(METHYLENE, 7), {"spin": 2}, "fragment_spins: the spin is in"),
        ("atomization", diatomic("H", "I", 3), {}, "I has no pseudopotential"),
    ],
)
def test_what_is_ambiguous_or_impossible_is_refused(compute, atoms, system, message):
    with pytest.raises(InputError, match=message):
        planned(compute, atoms, **system)


def test_an_active_space_cannot_serve_several_species():
    orbitals = {"method": "casscf", "active_space": {"electrons": 2, "orbitals": 2}}
    with pytest.raises(InputError, match="active_space: this describes one species"):
        planned("atomization", WATER, {"wavefunction": {"orbitals": orbitals}})


def test_the_species_match_in_all_but_their_seeds():
    """Alone, a water molecule would have another Jastrow factor, and longer time steps."""
    cluster = [atom for k in range(4) for atom in moved(WATER, 6 * k)]
    keys = {"observables": {"dipole": True}, "target_error": 4e-4}
    reaction = planned("interaction", cluster, keys, ecp="ccecp", **closed_shells(4))
    water, whole = inputs_of(reaction)
    assert water.wavefunction == whole.wavefunction
    assert water.wavefunction.jastrow.factorized_three_body
    assert water.stages[-1].timestep == whole.stages[-1].timestep == [0.04, 0.02, 0.01]
    assert water.seed != whole.seed
    assert whole.observables and not water.observables


def test_an_interaction_gets_diffuse_functions_and_longer_time_steps():
    def last_species(compute, keys):
        dimer = WATER + moved(WATER, 6)
        spins = closed_shells(2) if compute == "interaction" else {"spin": 0}
        keys = {"target_error": 4e-4} | keys
        reaction = planned(compute, dimer, keys, ecp="ccecp", **spins)
        settings = inputs_of(reaction)[-1]
        return settings.wavefunction.orbitals.diffuse, settings.stages[-1].timestep[0]

    given = {"wavefunction": {"orbitals": {"basis": "ccecp-cc-pvtz"}}}
    assert last_species("interaction", {}) == (True, 0.08)
    assert last_species("interaction", given) == (None, 0.08)
    assert last_species("atomization", {}) == (None, 0.04)


@pytest.mark.parametrize(
    ("compute", "atoms", "system"),
    [
        ("ionization", [["H", 0, 0, 0]], {"charge": -1}),
        ("atomization", diatomic("Li", "F", 3), {"spin": 0, "fragment_charges": [1, -1]}),
    ],
)
def test_all_species_get_diffuse_functions_if_one_is_an_anion(compute, atoms, system):
    reaction = planned(compute, atoms, {}, **system)
    orbitals = [own.wavefunction.orbitals for own in inputs_of(reaction)]
    assert len(orbitals) > 1 and all(one.diffuse for one in orbitals)


def test_a_molecule_has_one_scf_though_its_spin_is_open(tmp_path, monkeypatch):
    solved = []

    def counting(mol, system, *others):
        solved.append(system.formula)
        return find_reference(mol, system, *others)

    monkeypatch.setattr(from_pyscf, "find_reference", counting)
    data = molecule(diatomic("H", "H", 1.4), "sto-3g", "none") | {"compute": "atomization"}
    run(data | {"stages": [{"vmc": {"walkers": 8, "steps": 5}}]}, tmp_path)
    assert sorted(solved) == ["H", "H2"]


def test_the_ground_state_of_an_excitation_follows_hunds_rule():
    orbitals = {"basis": "sto-3g", "diffuse": False}
    keys = {"wavefunction": {"orbitals": orbitals}, "states": [{"spin": 0}]}
    reaction = planned("excitation", diatomic("N", "H", 1.96), keys)
    assert [one.name for one in reaction.plan.terms] == ["1_3Sigma-", "1_1Delta"]


def test_a_new_interaction_localises_with_the_determinant():
    def chosen(reaction):
        return {own.stages[-1].localization for own in inputs_of(reaction)}

    dimer = WATER + moved(WATER, 6)
    system = {"ecp": "ccecp", **closed_shells(2)}
    reaction = planned("interaction", dimer, {}, **system)
    assert chosen(reaction) == {"determinant_tmoves"}
    assert "determinant_tmoves" in reaction.resolved_yaml()
    reaction.plan.localization = None  # as a job of format 1 has it
    assert chosen(reaction) == {"tmoves"}
    stated = {"stages": [{"dmc": {"localization": "locality"}}]}
    assert chosen(planned("interaction", dimer, stated, **system)) == {"locality"}


def test_an_atom_that_the_file_of_pseudopotentials_lacks_has_none(tmp_path):
    path = tmp_path / "li.ecp"
    path.write_text("ECP\nLi nelec 2\nLi ul\n1 5.0 1.0\n3 4.0 5.0\nLi s\n2 1.5 7.0\nEND\n")
    system = {"ecp": {"file": str(path)}, "spin": 0}
    reaction = planned("atomization", diatomic("Li", "H", 3), **system)
    ecps = {own.title: own.system.ecp for own in inputs_of(reaction)}
    assert ecps["H"] is None and ecps["Li"].file == ecps["LiH"].file == path


def test_the_targets_reach_the_error_at_the_least_cost():
    reaction = planned("atomization", diatomic("N", "N", 2.07), {"target_error": 2e-3}, spin=0)
    atom, dimer = reaction.running_terms
    targets = [own.stages[-1].target_error for own in inputs_of(reaction)]
    assert math.hypot(2 * targets[0], targets[1]) == pytest.approx(2e-3, rel=1e-5)

    def cost(error):
        return atom.unit_cost / error**2 + dimer.unit_cost / (2e-3**2 - (2 * error) ** 2)

    best = minimize_scalar(cost, bounds=(1e-5, 0.999e-3), options={"xatol": 1e-9})
    assert targets[0] == pytest.approx(best.x, rel=1e-4)
    for reached, left in (1e-4, np.sqrt(2e-3**2 - 2e-4**2)), (1.0, targets[1]):
        shares = Shares([atom, dimer], 2e-3**2)
        shares.spend(reached)
        assert shares.target(dimer) == pytest.approx(left, rel=1e-5)
