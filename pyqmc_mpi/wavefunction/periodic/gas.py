"""The plane-wave orbitals of the electron gas."""

import numpy as np

from pyqmc_mpi.simd import Jet, JetList, Vector, jet, method, splat, zero_of, zeros
from pyqmc_mpi.system import Integers, System
from pyqmc_mpi.system.cell import Cell, is_whole
from pyqmc_mpi.wavefunction.orbitals import OrbitalKernel
from pyqmc_mpi.wavefunction.periodic.waves import Waves, along_wave, build_waves


class PlaneWaveOrbitals(OrbitalKernel):
    """Any constant, and then the cosine and the sine of each wave.

    Those are two real orbitals for k and -k, or the two parts of one complex orbital.
    """

    waves: Waves
    constants: int

    @method
    def evaluate(self, point: Vector, out: JetList) -> None:
        waves = self.waves
        waves.fill(point)
        if self.constants:
            out[0] = jet(splat(1.0), zero_of(waves.duals), splat(0.0))
        for k in range(len(waves.places)):
            cosine = waves.cosines[k]
            sine = waves.sines[k]
            first = self.constants + 2 * k
            out[first] = jet(cosine, along_wave(waves, k, -sine), -waves.squares[k] * cosine)
            out[first + 1] = jet(sine, along_wave(waves, k, cosine), -waves.squares[k] * sine)


def gas_is_real(system: System) -> bool:
    """Whether the waves of both spins can be taken as pairs k and -k, besides k = 0."""
    parity = int(is_whole(np.array(system.cell.twist)))
    counts = (count for count in (system.up, system.down) if count)
    return system.cell.has_real_twist and all(count % 2 == parity for count in counts)


def distinct_waves(cell: Cell, electrons: int, is_real: bool) -> Integers:
    """The G of the lowest waves k = twist + G. Real orbitals need only one of k and -k."""
    if not is_real:
        return cell.nearest_waves(electrons)
    indices = cell.nearest_waves(2 * electrons + 48)  # so that the last shell is whole
    doubled = np.rint(2 * indices + cell.reduced @ cell.twist_vector / np.pi)
    return np.asarray(indices[np.sign(doubled) @ [4, 2, 1] > 0][: electrons // 2])


def plane_wave_orbitals(system: System, electrons: int) -> PlaneWaveOrbitals:
    """For so many electrons of one spin."""
    is_real = gas_is_real(system)
    return PlaneWaveOrbitals(
        scratch=zeros(Jet, electrons if is_real else 2 * electrons),
        is_complex=not is_real,
        waves=build_waves(system.cell, distinct_waves(system.cell, electrons, is_real), True),
        constants=electrons % 2 if is_real else 0,
    )
