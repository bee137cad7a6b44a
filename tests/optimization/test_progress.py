"""When the sample grows, and when an optimisation ends."""

import pytest

from pyqmc_mpi.optimization.progress import Progress
from support.cases import WATER, molecule, trial_of

VARIANCE = 0.2
PARAMETERS = 89  # so that 30,000 samples predict 0.6 mHa from noise


def after(stalls, gain, predicted, worthwhile=0.0, same_nodes=True, accepted=True, before=None):
    """One iteration more, with its gains in mHa."""
    trial = trial_of(molecule(WATER, "ccecp-cc-pvdz", ecp="ccecp"))
    progress = Progress(trial, stalls=stalls, parameters=PARAMETERS)
    gains = {"gain": {"value": 1e-3 * gain, "error": 1e-5}, "predicted_gain": 1e-3 * predicted}
    others = {"variance": {"value": VARIANCE}, "samples": 30_000, "accepted": accepted}
    if before:
        progress.iterations.append(gains | others | before)
    progress.iterations.append(gains | others)
    progress.count_gain(1, 1e-3 * worthwhile, same_nodes)
    return progress


@pytest.mark.parametrize(("gain", "worthwhile", "stalls"), [(0.4, 0, 2), (0.8, 0, 1), (0.8, 1, 2)])
def test_a_gain_counts_beyond_the_noise_of_its_sample_and_if_it_pays(gain, worthwhile, stalls):
    assert after(1, gain, 3.0, worthwhile).stalls == stalls


def test_one_step_at_the_full_sample_ends_a_jastrow_factor_unless_more_is_predicted():
    assert after(3, 0.3, 1.0).converged
    for keys in ({"predicted": 5.0}, {"accepted": False}, {"same_nodes": False}, {"stalls": 2}):
        assert not after(**{"stalls": 3, "gain": 0.3, "predicted": 1.0} | keys).gains_ended


@pytest.mark.parametrize(("samples", "ends"), [(30_000, True), (10_000, False)])
def test_a_refused_step_ends_it_if_the_full_sample_has_given_one_before(samples, ends):
    before = {"accepted": True, "samples": samples}
    assert after(3, 0.0, 1.0, accepted=False, before=before).gains_ended == ends


def test_a_prediction_that_would_not_pay_spares_the_full_sample():
    assert after(2, 0.1, 0.3, worthwhile=0.5, same_nodes=False).converged
    assert not after(1, 0.1, 0.3, worthwhile=0.5, same_nodes=False).gains_ended
    assert not after(2, 0.1, 0.7, worthwhile=0.5, same_nodes=False).gains_ended
