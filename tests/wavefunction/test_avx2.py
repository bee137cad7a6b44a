"""The kernels as they are laid out and compiled for AVX2, whose registers hold smaller blocks."""

from pathlib import Path

import pytest

from pyqmc_mpi.simd.compiler import CPU_FEATURES
from support.launch import ROOT, python, run_mpi

HASWELL = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}


@pytest.mark.skipif("+avx2" not in CPU_FEATURES.split(","), reason="needs a CPU with AVX2")
def test_products_and_inversion_match_numpy_in_the_blocks_of_avx2():
    script = Path(__file__).with_name("register_blocks.py")
    done = run_mpi(None, python(script), env=HASWELL | {"PYTHONPATH": str(ROOT)}, timeout=600)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == [
        "products: blocks of [1, 2, 3, 4, 5, 6]",
        "inversion: blocks of 2",
        "panels: blocks of 4",
    ]
