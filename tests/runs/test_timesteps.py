"""The default time steps, and what becomes of them when a run's target changes."""

import pytest

from pyqmc_mpi import run
from pyqmc_mpi.estimators.lasting import long_step_bias
from pyqmc_mpi.input import read_input
from pyqmc_mpi.input.schema import DmcStage
from pyqmc_mpi.runs.timesteps import default_timesteps
from pyqmc_mpi.setup import make_system
from support.cases import WATER, molecule, state_of
from support.harness import series_bits

ECP_WATER = molecule(WATER, "ccecp-cc-pvdz", ecp="ccecp")
BORON = molecule("B", "ccecp-cc-pvdz", ecp="ccecp")


def longest(setup, **keys):
    return max(state_of(setup | {"stages": [{"dmc": keys}]}).resolved.stages[0].timestep)


@pytest.mark.parametrize(
    ("setup", "keys"),
    [
        (ECP_WATER, {"target_error": 1e-4}),
        (ECP_WATER, {"steps": 100}),
        (ECP_WATER, {"target_error": 1e-3, "localization": "locality"}),
        (molecule("He", "cc-pvdz"), {"target_error": 1e-3}),
    ],
)
def test_long_steps_need_a_loose_target_and_t_moves_on_every_atom(setup, keys):
    assert 2 * longest(setup, **keys) == longest(ECP_WATER, target_error=1e-3)


@pytest.mark.parametrize(("symbol", "step"), [("Ti", 0.02), ("Fe", 0.01), ("Cu", 0.005)])
def test_a_transition_metal_has_long_steps_of_its_own(symbol, step):
    system = make_system(read_input(molecule(symbol, ecp="ccecp")).settings.system)
    tight, loose = (default_timesteps(DmcStage(target_error=t), system) for t in (1e-4, 3e-3))
    assert (tight[0], loose[0]) == (step, 2 * step)
    assert long_step_bias(loose, "tmoves", system) > long_step_bias(tight, "tmoves", system) == 0


def test_a_tighter_target_keeps_long_steps_and_warns_of_them(tmp_path):
    def outgrown(steps, target):
        stage = {"walkers": 8, "warmup": 8, "steps": steps, "target_error": target}
        results = run(BORON | {"seed": 1, "stages": [{"dmc": stage}]}, tmp_path)
        return any("larger target error" in text for text in results["warnings"])

    assert not outgrown(20, 1e-2)
    before = series_bits(tmp_path)
    assert not outgrown(30, 5e-3)
    assert outgrown(40, 1e-5)
    assert all(new.startswith(old) for new, old in zip(series_bits(tmp_path), before, strict=True))


@pytest.mark.parametrize(
    ("target", "step"), [(3e-3, 0.08), (1e-3, 0.04), (3e-4, 0.02), (1e-6, 0.01)]
)
def test_determinant_t_moves_take_shorter_steps_for_a_tighter_target(target, step):
    assert longest(ECP_WATER, target_error=target, localization="determinant_tmoves") == step


def test_the_error_bar_holds_the_curvature_of_determinant_t_moves(tmp_path):
    stage = {"walkers": 8, "warmup": 8, "steps": 40, "timestep": [0.08, 0.02]}
    stages = [{"dmc": stage | {"localization": one}} for one in ("determinant_tmoves", "tmoves")]
    rough, smooth = run(BORON | {"seed": 1, "stages": stages}, tmp_path)["extrapolations"]
    assert rough["error_budget"]["timestep"] == pytest.approx(3 * 0.045 * 0.08 * 0.02)
    assert "timestep" not in smooth.get("error_budget", {})
