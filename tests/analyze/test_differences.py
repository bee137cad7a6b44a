"""Energy differences among runs, each a copy of one real run with another molecule put in."""

import copy
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import constants

from pyqmc_mpi.analyze.difference import difference
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.trial_file import system_to_tree
from pyqmc_mpi.system import Atom, Pseudopotential, System

CORE = Pseudopotential(2, np.array([[-1, -1, 12.3, 6.0], [0, 0, 13.7, 85.9]]))


@pytest.fixture
def molecule(tree):
    """The state of a VMC run, with a seed of its own, whose energies are scaled by `factor`."""
    seeds = itertools.count()
    tree["resolved"]["observables"] = None
    tree["stages"][1]["series"][0]["observables"] = None

    def build(symbols, factor=1.0, charge=0, core=None, stage=1):
        state = copy.deepcopy(tree | {"stages": [tree["stages"][stage]]})
        state["determinant_energy"] *= factor
        state["resolved"] |= {"seed": next(seeds), "stages": [state["resolved"]["stages"][stage]]}
        state["stages"][0]["series"][0]["series"][:, column.ENERGY] *= factor
        atoms = [
            Atom(s.upper(), np.array([k, 0.0, 0]), core if s == "O" else None, ghost=s.islower())
            for k, s in enumerate(symbols)
        ]
        electrons = sum(atom.charge for atom in atoms) - charge
        state["trial"]["system"] = system_to_tree(System(tuple(atoms), electrons, 0))
        return state

    return build


def subtract(*trees, coefficients=None):
    runs = [Summary(tree, folder=Path(f"run{k}")) for k, tree in enumerate(trees)]
    return difference(runs, coefficients)


def test_an_atomisation_energy_in_three_units(molecule, save, analyze, tmp_path):
    trees = {"water": molecule("OHH", 9), "o": molecule("O", 7), "h": molecule("H", 0.5)}
    folders = [save(name, tree) for name, tree in trees.items()]
    unit = Summary(molecule("H")).results()["energy"]
    value = (7 + 1 - 9) * unit["value"]
    error = math.sqrt(81 + 49 + 1) * unit["error"]
    joules = constants.value("Hartree energy")
    done = analyze(*folders)
    assert done.code == 0 and "H2O -> O + 2 H" in done.out and "WARNING" not in done.out
    for name, size in (
        ("hartree", 1),
        ("eV", joules / constants.eV),
        ("kcal/mol", joules * constants.Avogadro / constants.calorie / 1e3),
    ):
        assert f"{Estimate(value * size, error * size)} {name}" in done.out
    assert analyze(*folders, "--coefficients", -1, 1, 2).out == done.out
    assert not list(tmp_path.rglob("*.html"))


def test_the_report_of_a_difference_holds_it_and_each_run(molecule, save, analyze):
    done = analyze(save("a", molecule("HH", 3)), save("b", molecule("H")), "--report", "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert done.out.partition("Difference: ")[2].splitlines()[0] in page
    assert "H2 -&gt; 2 H" in page and page.count("VMC: energy trace") == 2


@pytest.mark.parametrize(
    ("species", "equation"),
    [
        (["HOH", "HH", "OO"], "2 H2O -> 2 H2 + O2"),
        (["H", "OHH", "O"], "2 H + O -> H2O"),
        (["CCHHHHHH", "OO", "COO", "OHH"], "2 C2H6 + 7 O2 -> 4 CO2 + 6 H2O"),
        (["OHH", "HOH"], "H2O -> H2O"),
        (["HH", "Hh"], "H2 -> 2 H"),
        (["O", "O+"], "O -> O(+) + e(-)"),
        (["O-", "O"], "O(-) -> O + e(-)"),
        (["OHH", "OHHH+", "OH-"], "2 H2O -> H3O(+) + HO(-)"),
        (["HH", "H+", "H-"], "H2 -> H(+) + H(-)"),
    ],
)
def test_the_reaction_is_found(molecule, species, equation):
    trees = [molecule(s.strip("+-"), charge=s.count("+") - s.count("-")) for s in species]
    assert subtract(*trees).equation == equation


@pytest.mark.parametrize(
    ("species", "message"),
    [
        (["OHH", "O"], "No balanced reaction"),
        (["HH", "H", "O"], "No balanced reaction"),
        (["OHH", "OH-", "H"], "No balanced reaction"),
        (["OHH", "O", "H", "HH"], "Several reactions"),
        (["H", "H", "H"], "Several reactions"),
    ],
)
def test_no_reaction_is_guessed(molecule, species, message):
    with pytest.raises(InputError, match=message):
        subtract(*(molecule(s.strip("-"), charge=-s.count("-")) for s in species))


def test_two_of_one_formula_give_the_second_minus_the_first(molecule):
    assert subtract(molecule("HH", 2), molecule("HH")).conclusion.startswith("Difference: 1.")


def test_a_stated_sum_need_not_balance_but_says_so(molecule):
    change = subtract(molecule("OHH"), molecule("OH", charge=-1), coefficients=[-1, 1])
    assert change.warnings == [
        "the reaction is not balanced: the products differ by H -1, charge -1"
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["a", "stopped"], "stopped has not finished"),
        (["a", "./b/../a"], "named twice"),
        (["a", "b", "--coefficients", "1"], "for each run"),
        (["a", "b", "--coefficients", "0", "1"], "not 0"),
        (["a", "b", "--coefficients", "inf", "1"], "expected a number"),
    ],
)
def test_refusals(molecule, save, analyze, words, message):
    for name, status in ("a", "finished"), ("b", "finished"), ("stopped", "stopped"):
        save(name, molecule("H") | {"status": status})
    done = analyze(*words)
    assert done.code == 2 and message in done.err and not done.out


@pytest.mark.parametrize(
    "other",
    [None, Pseudopotential(2, CORE.terms * [1, 1, 1.001, 1]), Pseudopotential(0, CORE.terms)],
)
def test_pseudopotentials_must_agree(molecule, other):
    with pytest.raises(InputError, match="O has a pseudopotential in run0"):
        subtract(molecule("OO", core=CORE), molecule("O", core=other))


def test_the_order_of_a_pseudopotentials_terms_is_no_difference(molecule):
    reordered = Pseudopotential(2, CORE.terms[::-1])
    assert subtract(molecule("OO", core=CORE), molecule("O", core=reordered)).warnings == []


def test_unlike_methods_and_a_runs_own_warnings_are_passed_on(molecule):
    warnings = subtract(molecule("HH", stage=2), molecule("H") | {"warnings": ["hm"]}).warnings
    assert "run1: hm" in warnings and any(w.startswith("run0: DMC, zero") for w in warnings)
    assert any("DMC, zero time step in run0; VMC in run1" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("orbitals", "differences"),
    [
        ({"method": "rohf"}, []),
        ({"method": "pbe"}, ["orbitals"]),
        ({"basis": "x"}, ["basis of O"]),
        ({"diffuse": True}, ["basis of O"]),
    ],
)
def test_unlike_orbitals_warn(molecule, orbitals, differences):
    atom = molecule("O")
    atom["resolved"]["wavefunction"]["orbitals"] |= orbitals
    warnings = subtract(molecule("OO"), atom).warnings
    assert all(name in warning for name, warning in zip(differences, warnings, strict=True))


def test_a_shared_seed_warns(molecule):
    same = molecule("HH")
    (warning,) = subtract(same, same).warnings
    assert "share a seed" in warning
