"""The rows of the validation's tables, and the comparisons that make them."""

import math
from typing import NamedTuple

from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.statistics.extrapolation import SIGNIFICANCE_LEVEL, p_value


class Row(NamedTuple):
    """A measured number, and what it is held against. Only the page turns them into text."""

    check: str
    passed: bool | None  # None if nothing is asked of it
    value: float | None = None
    error: float | None = None
    expected: float | None = None
    expected_error: float | None = None
    allowance: float | None = None  # beyond three standard errors
    tolerance: float | None = None  # whatever the errors
    at_least: float | None = None
    at_most: float | None = None
    sigmas: float | None = None  # the least distance from zero, in standard errors
    notes: dict | None = None  # by label: a number, an estimate, or a list of either
    digits: int = 3  # significant, of a number without an error
    limit: str | None = None  # what keeps the method from the expected value


class CannotRunError(Exception):
    """A check needs something that this machine lacks. The message names it."""


def measured(check, estimate, passed, **fields):
    return Row(check, passed, estimate["value"], estimate["error"], **fields)


def near(check, estimate, expected, largest_error, allowance=0.0, **fields):
    """Within three standard errors of the difference plus `allowance`, and precise enough.

    `expected` is an Estimate, or a number if it is exact.
    """
    reference = expected if isinstance(expected, Estimate) else Estimate(expected, 0.0)
    error = math.hypot(estimate["error"], reference.error)
    close = abs(estimate["value"] - reference.value) <= 3 * error + allowance
    return measured(
        check,
        estimate,
        close and estimate["error"] <= largest_error,
        expected=reference.value,
        expected_error=reference.error or None,
        allowance=allowance or None,
        **fields,
    )


def within(check, estimate, expected, tolerance, largest_error, **fields):
    """For a systematic error, or an experiment from which a method may truly differ."""
    holds = abs(estimate["value"] - expected) <= tolerance and estimate["error"] <= largest_error
    return measured(check, estimate, holds, expected=expected, tolerance=tolerance, **fields)


def nonzero(check, estimate, sigmas=3):
    """A bias that the check must be able to see, or its absence elsewhere would prove nothing."""
    visible = abs(estimate["value"]) > sigmas * estimate["error"]
    return measured(check, estimate, visible, sigmas=sigmas)


def bounded(check, value, at_least=None, at_most=None, also=True, **fields):
    """`also` is whatever else the row asks, which its `check` should then say."""
    holds = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    return Row(check, holds and bool(also), value, at_least=at_least, at_most=at_most, **fields)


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
    return Row(f"{check} agree, at the 1 % level", holds, notes={"each": estimates})
