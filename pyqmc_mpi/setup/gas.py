"""The electron gas, and its plane waves."""

from dataclasses import replace

from pyqmc_mpi.input.electrons import split_electrons
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.electron_gas import plane_wave_determinant, twist_excess
from pyqmc_mpi.setup.determinants import Say, TrialDeterminants
from pyqmc_mpi.system import System
from pyqmc_mpi.system.supercell import gas_in_cube


def make_system(given: SystemInput) -> System:
    gas = given.electron_gas
    assert gas is not None
    spin = gas.electrons % 2 if given.spin is None else given.spin
    return gas_in_cube(*split_electrons(gas.electrons, spin), gas.rs, given.first_twist)


def supported_system(given: SystemInput, settings: OrbitalsInput) -> System:
    return make_system(given)


def build(given: SystemInput, settings: OrbitalsInput, threads: int, say: Say) -> TrialDeterminants:
    system = make_system(given)
    expansion, energy, description = plane_wave_determinant(system, bool(given.twists))
    found = TrialDeterminants(system, expansion, energy, description, (), settings)
    return replace(found, mean_field_energy=energy, twist_excess=twist_excess(system))
