"""VMC samples what it should, from any start."""

import pytest

from support.cases import (
    WATER,
    assert_near,
    diatomic,
    example,
    molecule,
    one_slater_function,
    run,
    tabulated_atom,
)

MOVES = [("spherical", "one_electron")] + [
    (proposal, moves)
    for proposal in ("drift", "cube")
    for moves in ("one_electron", "all_electrons")
]


@pytest.mark.parametrize(("proposal", "moves"), MOVES)
def test_every_move_gives_the_energy_of_li2(proposal, moves):
    stage = {"vmc": {"proposal": proposal, "moves": moves, "target_error": 2e-3}}
    assert_near(run(example("li2_unr"), stage)["energy"], -14.94721, 2e-3)


def test_spherical_moves_decorrelate_li2_within_four_sweeps():
    (stage,) = run(example("li2_unr"), {"vmc": {"walkers": 128, "steps": 20000}})["stages"]
    assert stage["autocorrelation_time"] <= 4
    assert_near(stage["variance"], 0.1706, 2e-3)
    parts = sum(part["value"] for part in stage["components"].values())
    assert parts == pytest.approx(stage["energy"]["value"], abs=1e-10)


def test_exact_hydrogen_has_no_variance():
    stages = (
        {"vmc": {"steps": 100}},
        {"dmc": {"timestep": [0.1, 0.05, 0.02], "walkers": 64, "steps": 100}},
    )
    results = run(one_slater_function("H", 1.0, "two_body"), *stages)
    for part in [results, *results["stages"]]:
        assert part["energy"]["value"] == pytest.approx(-0.5, abs=1e-11)
        assert part["energy"]["error"] < 1e-11 and not part["warnings"]
    assert all(stage["variance"]["value"] < 1e-12 for stage in results["stages"])


def test_a_published_slater_atom_gives_its_hartree_fock_energy(shared):
    setup = tabulated_atom(shared / "data/sto_atoms/n.slater", "N", 3)
    assert_near(run(setup, {"vmc": {}})["energy"], -54.400934, 6e-3)


@pytest.mark.parametrize(
    ("setup", "largest_error"),
    [
        (molecule(diatomic("Li", "H", 3.015), "cc-pvtz", "none", False), 4e-3),
        (
            molecule(
                "Be",
                {
                    "basis": "cc-pvdz",
                    "method": "casscf",
                    "active_space": {"electrons": 2, "orbitals": 4},
                },
                "none",
                False,
            ),
            8e-3,
        ),
        (molecule(WATER, "ccecp-cc-pvdz", "none", ecp="ccecp"), 4e-3),
        (molecule("Na", "ccecp-cc-pvdz", "none", ecp="ccecp"), 1e-4),
    ],
)
def test_a_bare_expansion_gives_its_own_energy(setup, largest_error):
    results = run(setup, {"vmc": {}})
    assert_near(results["energy"], results["determinant_energy"], largest_error)


@pytest.mark.parametrize(
    ("atoms", "basis", "shift"),
    [  # The shift is what a missing cusp costs in that basis, with room to spare.
        ("Ne", "cc-pvtz", 0.02),
        (diatomic("N", "N", 2.068), "cc-pvdz", 0.04),
        ([["He", 0, 0, 0], ["ghost-He", 0, 0, 1.5]], "cc-pvdz", 0.01),
        (diatomic("Li", "H", 3.015), "sto-3g", 0.12),
    ],
)
def test_cusps_keep_the_energy_and_lower_the_variance(atoms, basis, shift):
    stage = {"vmc": {"steps": 1000}}
    plain, corrected = (
        run(molecule(atoms, basis, "none", cusps), stage) for cusps in (False, True)
    )
    assert_near(corrected["energy"], plain["determinant_energy"], 0.02, shift)
    assert corrected["stages"][0]["variance"]["value"] < plain["stages"][0]["variance"]["value"]
