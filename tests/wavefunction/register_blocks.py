"""Checks the kernels that depend on the registers against NumPy, and prints their block sizes."""

import numpy as np

from pyqmc_mpi.simd import Jet, Lanes, aligned, zeros
from pyqmc_mpi.wavefunction.determinants import blocked_inversion
from pyqmc_mpi.wavefunction.determinants.large import panels
from pyqmc_mpi.wavefunction.determinants.large.inversion import new_panel_inversion
from pyqmc_mpi.wavefunction.products import build_products

RANDOM = np.random.default_rng(0)


def block_diagonal(sizes):
    """(functions, orbitals): groups of orbitals of these sizes, each with its own 20 functions."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    pattern = np.repeat(np.arange(len(sizes)), 20)[:, None] == group
    return pattern * RANDOM.standard_normal(pattern.shape)


def check_products():
    coefficients = block_diagonal(np.arange(1, 7))
    products = build_products(coefficients, coefficients)
    functions = RANDOM.standard_normal((len(coefficients), 5, 8))
    out = zeros(Jet, coefficients.shape[1])
    products.multiply(aligned(Jet, functions), out)
    assert abs(out - np.tensordot(coefficients.T, functions, 1)).max() < 1e-12
    print(f"products: blocks of {sorted(products.blocks[:, 2].tolist())}")


def check_panels():
    for size, rank in (17, 1), (24, 1), (19, 2):
        real, imaginary = RANDOM.standard_normal((2, size, size))
        matrix = real + 1j * imaginary if rank == 2 else real
        inversion = new_panel_inversion(panels.new_panels(size, rank), size)
        inversion.matrix.reshape(len(inversion.matrix), -1)[:size, : rank * size] = matrix.view(
            float
        )
        out = np.zeros_like(inversion.matrix)
        pivots = np.zeros(size)
        inversion.run(out, pivots)
        inverse = out.reshape(len(out), -1).view(matrix.dtype)[:size, :size].T.conj()
        assert abs(inverse @ matrix - np.eye(size)).max() < 1e-10
        determinant = np.linalg.det(matrix)
        assert abs(pivots.prod() / (abs(determinant) if rank == 2 else determinant) - 1) < 1e-10
    print(f"panels: blocks of {panels.ROWS}")


def check_inversion():
    """Odd sizes end within a block, and within a panel."""
    for size in (28, 37, 49):
        matrices = RANDOM.standard_normal((8, size, size))
        inversion = blocked_inversion.new_inversion(aligned(Lanes, matrices.transpose(1, 2, 0)))
        inversion.run()
        assert abs(inversion.matrix.transpose(2, 0, 1) @ matrices - np.eye(size)).max() < 1e-7
    print(f"inversion: blocks of {blocked_inversion._BLOCK}")


if __name__ == "__main__":
    check_products()
    check_inversion()
    check_panels()
