"""A determinant of complex orbitals, for the fixed-phase method.

Each orbital takes two columns of `table`, its real and its imaginary part. Row e of `gamma` holds
the conjugates of (A^-1)_je, so that its real product with a row of orbitals is Re(D'/D). The drift,
the local energy and the pseudopotentials are linear in that, and so need no change. Only the way
back from a T-move does.
"""

from pyqmc_mpi.simd import (
    Jet,
    JetList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    kernel,
    method,
    splat,
    sqrt,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.wavefunction.determinants.blocked_inversion import new_inversion
from pyqmc_mpi.wavefunction.determinants.single import (
    Determinant,
    Spin,
    contract,
    fill_trial,
    locate,
    logarithm_of,
)
from pyqmc_mpi.wavefunction.orbitals import OrbitalKernel
from pyqmc_mpi.wavefunction.periodic.waves import Phase, times


def new_complex_spin(first: int, electrons: int, orbitals: OrbitalKernel) -> Spin:
    inverse = zeros(Lanes, 2 * electrons, 2 * electrons)
    return Spin(
        first=first,
        orbitals=orbitals,
        table=zeros(Jet, electrons, 2 * electrons),
        trial=zeros(Jet, 2 * electrons),
        inverse=inverse,
        gamma=zeros(Lanes, electrons, 2 * electrons),
        inversion=new_inversion(inverse),
        trial_values=zeros(Lanes, 2 * electrons),
    )


class ComplexDeterminant(Determinant):
    @method
    def invert_matrices(self) -> None:
        """As the real matrix with the rows phi(r_e) and i phi(r_e), whose determinant is |D|^2."""
        for s in range(2):
            spin = self.spins[s]
            for e in range(len(spin.table)):
                for j in range(0, len(spin.trial), 2):
                    real = spin.table[e, j].value
                    imaginary = spin.table[e, j + 1].value
                    spin.inverse[j, 2 * e] = spin.inverse[j + 1, 2 * e + 1] = real
                    spin.inverse[j + 1, 2 * e] = imaginary
                    spin.inverse[j, 2 * e + 1] = -imaginary
            spin.inversion.run()
            for e in range(len(spin.table)):
                for j in range(len(spin.trial)):
                    spin.gamma[e, j] = spin.inverse[2 * e, j]

    @method
    def try_move(self, e: int, point: Vector, drift: Vector) -> tuple[Lanes, Vector]:
        spin, row = fill_trial(self, e, point)
        real = contract(spin.gamma[row], spin.trial)
        imaginary = _imaginary_part(spin.gamma[row], spin.trial)
        return modulus_and_drift(real, imaginary, drift)

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        spin, row = locate(self, e)
        _replace_row(spin, row, accepted)

    @method
    def displace(self, e: int, point: Vector, moved: Mask) -> None:
        spin, row = fill_trial(self, e, point)
        column = spin.gamma[row]
        real, imaginary = _replace_row(spin, row, moved)
        scale = where(moved, real, 1.0), -imaginary
        for j in range(0, len(column), 2):
            column[j], column[j + 1] = times((column[j], column[j + 1]), scale)

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        """The phase is fixed, and counts as a sign of 1."""
        return splat(1.0), 0.5 * logarithm_of(self, splat(1.0))[1]

    @method
    def refer_ratios_to(self, walker: int, e: int, point: Vector, ratio: Lanes) -> Lanes:
        """The real part of a ratio is not the ratio of the real parts, so it divides at once."""
        spin, row = locate(self, e)
        _combine_times(spin, row, walker, (splat(0.0), splat(1.0)))
        imaginary = spin.orbitals.combination(point)
        size = 1.0 / (ratio * ratio + imaginary * imaginary)
        _combine_times(spin, row, walker, (size * ratio, size * imaginary))
        return splat(1.0)


@kernel
def modulus_and_drift(real: Jet, imaginary: Jet, drift: Vector) -> tuple[Lanes, Vector]:
    """|D'/D|, and `drift` + Re(grad D' / D'), from the two parts of the jet of D'/D."""
    square = real.value * real.value + imaginary.value * imaginary.value
    own = (real.value * real.gradient + imaginary.value * imaginary.gradient) / square
    return sqrt(square), drift + own


@kernel
def _imaginary_part(weights: LaneList, row: JetList) -> Jet:
    """That of the complex sum whose real part `contract` gives."""
    total = zero_of(row)
    for j in range(0, len(weights), 2):
        total += weights[j] * row[j + 1] + (-weights[j + 1]) * row[j]
    return total


@kernel
def _combine_times(spin: Spin, e: int, walker: int, factor: Phase) -> None:
    """Make `combination` give Re(factor* D' / D)."""
    column = spin.gamma[e]
    weights = spin.trial_values
    for j in range(0, len(column), 2):
        weights[j], weights[j + 1] = times((column[j], column[j + 1]), factor)
    spin.orbitals.combine(weights, walker)


@kernel
def _ratio(column: LaneList, values: LaneList) -> Phase:
    real = imaginary = splat(0.0)
    for j in range(0, len(column), 2):
        real += column[j] * values[j] + column[j + 1] * values[j + 1]
        imaginary += column[j] * values[j + 1] - column[j + 1] * values[j]
    return real, imaginary


@kernel
def _replace_row(spin: Spin, e: int, accepted: Mask) -> Phase:
    """The Sherman-Morrison formula, for the later columns. Gives D / D', or 0 if rejected."""
    row = spin.table[e]
    for j in range(len(row)):
        spin.trial_values[j] = spin.trial[j].value
        row[j] = where(accepted, spin.trial[j], row[j])
    own = spin.gamma[e]
    real, imaginary = _ratio(own, spin.trial_values)
    size = where(accepted, 1.0 / (real * real + imaginary * imaginary), 0.0)
    scale = size * real, -size * imaginary
    for later in range(e + 1, len(spin.gamma)):
        column = spin.gamma[later]
        real, imaginary = times(_ratio(column, spin.trial_values), scale)
        for j in range(0, len(column), 2):
            change = times((own[j], own[j + 1]), (real, -imaginary))
            column[j] -= change[0]
            column[j + 1] -= change[1]
    return scale
