"""The Gaussians of a large molecule, to single precision and one centre at a time.

Most centres are far from any one electron, so a shell's sum ends after its few diffuse terms.
"""

from dataclasses import fields
from typing import Annotated

import numpy as np

from pyqmc_mpi.simd import (
    FloatList,
    FloatTable,
    IntList,
    Jet,
    Lanes,
    Vector,
    any_lane,
    components_of,
    dot,
    jet,
    kernel,
    method,
    rough_exp2,
    splat,
    where,
)
from pyqmc_mpi.simd.halves import as_halves, in_both_halves, multiply_add_halves
from pyqmc_mpi.wavefunction.basis import (
    CENTRE,
    DIMENSION,
    FIRST_FUNCTION,
    FIRST_TERM,
    HIGHEST,
    MOMENTUM,
    Basis,
    functions_of,
    times_harmonic,
)
from pyqmc_mpi.wavefunction.harmonics import fill_harmonics, new_harmonics, within_centre

_SCREEN = -30.0  # 2^-30 = 1e-9: a primitive below that is exactly zero
_DECAY, _WEIGHTS = range(2)  # the columns of `terms`: -a / ln 2, then Basis.term_weights
_PLUS, _MINUS = as_halves(np.array([1.0, -1.0]), np.array([1.0, -1.0])).tolist()


class SinglePrecisionBasis(Basis):
    """Its `functions` are `in_both_halves`. It has no cusps, and no powers of r."""

    first_shell: IntList  # of each centre, in `shell_order`
    shell_order: IntList
    terms: Annotated[FloatTable, 4]  # those of each shell, from diffuse to tight

    @method
    def evaluate(self, point: Vector) -> None:
        for centre in range(len(self.positions)):
            d = point - self.positions[centre]
            square = dot(d, d)
            fill_harmonics(self.harmonics, 0, d, self.centres[centre, HIGHEST], True)
            for place in range(self.first_shell[centre], self.first_shell[centre + 1]):
                shell = self.shell_order[place]
                radial = _radial_jet(self, shell, d, square)
                if self.shells[shell, MOMENTUM] == 0:
                    self.functions[self.shells[shell, FIRST_FUNCTION]] = in_both_halves(radial)
                else:
                    for k in functions_of(self, shell):
                        self.functions[k] = in_both_halves(times_harmonic(self, k, radial))
        for shell in range(0, self.paired_shells, 2):
            _sum_and_difference(self, shell)

    @method
    def combination(self, point: Vector, weights: FloatList) -> Lanes:
        total = splat(0.0)
        for centre in range(len(self.positions)):
            d = point - self.positions[centre]
            square = dot(d, d)
            fill_harmonics(self.harmonics, 0, d, self.centres[centre, HIGHEST], False)
            for place in range(self.first_shell[centre], self.first_shell[centre + 1]):
                total += _shell_combination(self, self.shell_order[place], square, weights)
        return total


@kernel
def _terms_of(basis: SinglePrecisionBasis, shell: int) -> range:
    return range(basis.shells[shell, FIRST_TERM], basis.shells[shell + 1, FIRST_TERM])


@kernel
def _radial_jet(basis: SinglePrecisionBasis, shell: int, d: Vector, square: Lanes) -> Jet:
    """R, its gradient, and R'' + 2 (l + 1) R'/r, the Laplacian of R Y over Y."""
    value = splat(0.0)
    slope = splat(0.0)
    second = splat(0.0)
    for term in _terms_of(basis, shell):
        x = basis.terms[term, _DECAY] * square
        if not any_lane(x > _SCREEN):
            break
        primitive = where(x > _SCREEN, rough_exp2(x), 0.0)
        value += basis.terms[term, _WEIGHTS] * primitive
        slope += basis.terms[term, _WEIGHTS + 1] * primitive
        second += basis.terms[term, _WEIGHTS + 2] * primitive
    return jet(value, slope * d, square * second + basis.shell_numbers[shell, DIMENSION] * slope)


@kernel
def _shell_combination(
    basis: SinglePrecisionBasis, shell: int, square: Lanes, weights: FloatList
) -> Lanes:
    radial = splat(0.0)
    for term in _terms_of(basis, shell):
        x = basis.terms[term, _DECAY] * square
        if not any_lane(x > _SCREEN):
            break
        radial += basis.terms[term, _WEIGHTS] * where(x > _SCREEN, rough_exp2(x), 0.0)
    angular = splat(0.0)
    for k in functions_of(basis, shell):
        angular += weights[k] * basis.harmonics.value[basis.function_harmonic[k]]
    return radial * angular


@kernel
def _sum_and_difference(basis: SinglePrecisionBasis, shell: int) -> None:
    """Of a shell and the next, which is equivalent to it."""
    functions = components_of(basis.functions)
    size = len(functions_of(basis, shell))
    for k in functions_of(basis, shell):
        for component in range(5):
            f = functions[k, component]
            g = functions[k + size, component]
            functions[k, component] = multiply_add_halves(_PLUS, g, f)
            functions[k + size, component] = multiply_add_halves(_MINUS, g, f)


def in_single_precision(basis: Basis) -> SinglePrecisionBasis:
    """The same functions in the same order."""
    shells = np.asarray(basis.shells)
    centres = shells[:-1, CENTRE]
    decays = np.asarray(basis.decays)[np.asarray(basis.term_primitive)]
    shell_of_term = np.repeat(np.arange(len(centres)), np.diff(shells[:, FIRST_TERM]))
    terms = np.column_stack([decays, np.asarray(basis.term_weights)])
    tables = {field.name: getattr(basis, field.name) for field in fields(basis)}
    tables["harmonics"] = new_harmonics(1)
    tables["function_harmonic"] = within_centre(np.asarray(basis.function_harmonic))
    return SinglePrecisionBasis(
        **tables,
        first_shell=np.searchsorted(np.sort(centres), np.arange(len(basis.positions) + 1)),
        shell_order=np.argsort(centres, kind="stable"),
        terms=terms[np.lexsort((-decays, shell_of_term))],
    )
