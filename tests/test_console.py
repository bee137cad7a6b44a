"""How numbers are worded in the log."""

import pytest

from pyqmc_mpi.console import roughly


@pytest.mark.parametrize(
    ("value", "text"), [(2187.0, "2200"), (99.7, "100"), (0.2649, "0.26"), (0.0031, "0.0031")]
)
def test_a_rough_figure_has_two_digits_and_no_exponent(value, text):
    assert roughly(value) == text
