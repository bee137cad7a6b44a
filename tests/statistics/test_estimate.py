"""How a number prints with its error."""

import math

import pytest

from pyqmc_mpi.statistics import Estimate


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-8.07021, 0.00031, "-8.0702(3)"),
        (-8.07021, 0.00014, "-8.07021(14)"),
        (-8.07021, 0.000196, "-8.0702(2)"),
        (-8.07021, 0.00097, "-8.0702(10)"),
        (-8.07021, 0.001, "-8.0702(10)"),
        (232.64, 1.3, "232.6(13)"),
        (232.64, 4.0, "233(4)"),
        (232.64, 57.0, "233(57)"),
        (-0.00001, 0.003, "0.000(3)"),
        (-0.5, 0.0, "-0.5000000000(0)"),
        (-0.5, math.inf, "-0.500000(?)"),
        (-0.5, math.nan, "-0.500000(?)"),
    ],
)
def test_only_meaningful_digits_are_printed(value, error, text):
    assert str(Estimate(value, error)) == text
