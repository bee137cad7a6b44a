"""The lines of the validation table, and the comparisons that make them."""

import math
from typing import NamedTuple

from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.statistics.extrapolation import SIGNIFICANCE_LEVEL, p_value


class Row(NamedTuple):
    check: str
    expected: str
    measured: str
    passed: bool


class CannotRunError(Exception):
    """A check needs something that this machine lacks. The message names it."""


def shown(estimate):
    return str(Estimate(estimate["value"], estimate["error"]))


def near(check, estimate, expected, largest_error, allowance=0.0):
    """Within three standard errors of the difference plus `allowance`, and precise enough.

    `expected` is an Estimate, or a number if it is exact.
    """
    is_exact = not isinstance(expected, Estimate)
    reference = Estimate(expected, 0.0) if is_exact else expected
    error = math.hypot(estimate["error"], reference.error)
    close = abs(estimate["value"] - reference.value) <= 3 * error + allowance
    wanted = f"{expected:.7g}" if is_exact else str(expected)
    wanted += f" ± {allowance:g}" if allowance else ""
    return Row(check, wanted, shown(estimate), close and estimate["error"] <= largest_error)


def mean_of(estimates):
    """Unweighted, since a run's error bar may be correlated with its value."""
    error = math.hypot(*(one["error"] for one in estimates))
    value = sum(one["value"] for one in estimates)
    return {"value": value / len(estimates), "error": error / len(estimates)}


def consistent(check, estimates):
    """Whether chi-squared accepts one value for all, at the 1 % level."""
    mean = mean_of(estimates)["value"]
    chi_squared = sum(((one["value"] - mean) / one["error"]) ** 2 for one in estimates)
    holds = p_value(chi_squared, len(estimates) - 1) >= SIGNIFICANCE_LEVEL
    return Row(check, "agree, at the 1 % level", ", ".join(map(shown, estimates)), holds)


def within(check, found, expected, allowed, largest_error):
    """For a comparison with experiment, from which a method may truly differ."""
    holds = abs(found["value"] - expected) <= allowed and found["error"] <= largest_error
    return Row(check, f"{expected:g}, within {allowed:g}", shown(found), holds)


def nonzero(check, estimate, sigmas=3):
    """A bias that the check must be able to see, or its absence elsewhere would prove nothing."""
    visible = abs(estimate["value"]) > sigmas * estimate["error"]
    return Row(check, f"{sigmas} sigma or more from 0", shown(estimate), visible)


def smaller_than(check, estimate, limit, largest_error):
    """For a systematic error that has a limit, and no reference value."""
    holds = abs(estimate["value"]) <= limit and estimate["error"] <= largest_error
    return Row(check, f"smaller than {limit:g}", shown(estimate), holds)


def at_most(check, values, limit, digits):
    measured = ", ".join(f"{value:.{digits}f}" for value in values)
    return Row(check, f"at most {limit:g}", measured, max(values) <= limit)
