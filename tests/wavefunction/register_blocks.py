"""Checks the kernels that depend on the registers against NumPy, and prints their block sizes."""

import numpy as np

from pyqmc_mpi.simd import Jet, Lanes, aligned, zeros
from pyqmc_mpi.simd.halves import as_halves
from pyqmc_mpi.wavefunction.determinants import blocked_inversion
from pyqmc_mpi.wavefunction.products import build_products
from pyqmc_mpi.wavefunction.single_precision.products import build_single_precision_products

RANDOM = np.random.default_rng(0)


def block_diagonal(sizes):
    """(functions, orbitals): groups of orbitals of these sizes, each with its own 20 functions."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    pattern = np.repeat(np.arange(len(sizes)), 20)[:, None] == group
    return pattern * RANDOM.standard_normal(pattern.shape)


def check_products(name, build, orbitals_per_sum, stored, tolerance):
    coefficients = block_diagonal(orbitals_per_sum * np.arange(1, 7))
    products = build(coefficients, coefficients)
    functions = RANDOM.standard_normal((len(coefficients), 5, 8))
    out = zeros(Jet, coefficients.shape[1])
    products.multiply(aligned(Jet, stored(functions)), out)
    assert abs(out - np.tensordot(coefficients.T, functions, 1)).max() < tolerance
    print(f"{name}: blocks of {sorted(products.blocks[:, 2].tolist())}")


def check_inversion():
    """Odd sizes end within a block, and within a panel."""
    for size in (28, 37, 49):
        matrices = RANDOM.standard_normal((8, size, size))
        inversion = blocked_inversion.new_inversion(aligned(Lanes, matrices.transpose(1, 2, 0)))
        inversion.run()
        assert abs(inversion.matrix.transpose(2, 0, 1) @ matrices - np.eye(size)).max() < 1e-7
    print(f"inversion: blocks of {blocked_inversion._BLOCK}")


if __name__ == "__main__":
    check_products("double precision", build_products, 1, lambda f: f, 1e-12)
    check_products(
        "single precision", build_single_precision_products, 2, lambda f: as_halves(f, f), 1e-4
    )
    check_inversion()
