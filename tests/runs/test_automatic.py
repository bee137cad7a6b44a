"""A run with no stages, and the forecast of one."""

import io
import re

import pytest
import yaml

import pyqmc_mpi
from pyqmc_mpi.jobs.check import check
from pyqmc_mpi.parallel.world import World
from support.cases import (
    HELIUM_ENERGY,
    assert_near,
    molecule,
    run,
    state_of,
)

HELIUM = {"system": {"units": "bohr", "atoms": [["He", 0, 0, 0]]}, "target_error": 2e-4, "seed": 1}


def test_a_geometry_alone_gives_an_extrapolated_energy_and_a_resolved_input(tmp_path):
    results = pyqmc_mpi.run(HELIUM, tmp_path / "first")
    assert [stage["kind"] for stage in results["stages"]] == [
        "optimize",
        "vmc",
        "dmc",
        "dmc",
        "dmc",
    ]
    assert not results["warnings"]
    assert_near(results["energy"], HELIUM_ENERGY, 2e-4)
    again = pyqmc_mpi.run(tmp_path / "first" / "input.resolved.yaml", tmp_path / "second")
    assert again["energy"] == results["energy"]


def test_check_prints_the_plan_and_its_cost_and_writes_nothing(tmp_path):
    def core_hours(target):
        path = tmp_path / "he.yaml"
        stream = io.StringIO()
        path.write_text(yaml.safe_dump(HELIUM | {"target_error": target}))
        check(World(), path, tmp_path / "he.out", False, stream)
        assert "timestep [0.04, 0.02, 0.01]" in stream.getvalue() and " GB " in stream.getvalue()
        return float(re.search(r"about (\S+) core-hours", stream.getvalue())[1])

    # A hundredth of the error takes ten thousand times the sweeps; only the order is asserted.
    assert core_hours(1e-7) > 100 * core_hours(1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["he.yaml"]


def test_more_walkers_than_memory_are_refused(tmp_path):
    with pytest.raises(pyqmc_mpi.InputError, match=r"dmc.walkers.*GB"):
        run(
            molecule("Ne", "sto-3g"),
            {"dmc": {"walkers": 10**9}},
            observables={"dipole": True},
            folder=tmp_path / "out",
        )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("jastrow", "cusps", "expected"),
    [
        ("two_body", True, "cutoff"),
        ("none", True, "erf"),
        ("none", False, "cutoff"),
        ({"electron_nucleus": {}}, False, "erf"),
    ],
)
def test_the_cutoff_is_not_chosen_where_only_the_electrons_lack_cusps(jastrow, cusps, expected):
    state = state_of(molecule("He", "cc-pvdz", jastrow, cusps) | {"stages": ["dmc"]})
    assert state.resolved.stages[0].weight_factor == expected
