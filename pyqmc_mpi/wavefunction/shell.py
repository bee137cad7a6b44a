"""A shell of basis functions, as plain data."""

from dataclasses import dataclass

from pyqmc_mpi.system import Floats


@dataclass(frozen=True, eq=False)
class Shell:
    """The 2l+1 basis functions r^power sum_k c_k g_k(r) r^l Y_lm about one atom, m = -l..l.

    g_k is exp(-a_k r^2) in a Gaussian basis and exp(-a_k r) in a Slater basis, with no factor:
    all normalisation is in `coefficients`. Y_lm are the orthonormal real harmonics with no
    Condon-Shortley sign: (y, z, x) for p, (xy, yz, 3z^2-r^2, xz, x^2-y^2) for d, and so on, sines
    at negative m. A Cartesian shell is stored as several of these: d is l = 2, then l = 0 with
    power 2.
    """

    atom: int
    momentum: int
    power: int
    exponents: Floats
    coefficients: Floats

    @property
    def size(self) -> int:
        return 2 * self.momentum + 1
