"""The lines of the validation table, and the comparisons that make them."""

from typing import NamedTuple

from pyqmc_mpi.statistics import Estimate


class Row(NamedTuple):
    check: str
    expected: str
    measured: str
    passed: bool


def shown(estimate):
    return str(Estimate(estimate["value"], estimate["error"]))


def near(check, estimate, expected, largest_error, allowance=0.0):
    """Within three standard errors plus `allowance`, with an error that is small enough."""
    close = abs(estimate["value"] - expected) <= 3 * estimate["error"] + allowance
    wanted = f"{expected:.7g}" + (f" ± {allowance:g}" if allowance else "")
    return Row(check, wanted, shown(estimate), close and estimate["error"] <= largest_error)


def between(check, estimate, low, high, largest_error):
    """The value itself lies in the interval, with an error that is small enough."""
    inside = low <= estimate["value"] <= high and estimate["error"] <= largest_error
    return Row(check, f"{low:.7g} to {high:.7g}", shown(estimate), inside)


def at_most(check, values, limit, digits):
    measured = ", ".join(f"{value:.{digits}f}" for value in values)
    return Row(check, f"at most {limit:g}", measured, max(values) <= limit)
