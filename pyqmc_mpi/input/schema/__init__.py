"""Every key of the input file, with its type and bounds. The source of docs/input.md.

Rules that tie several keys together are in `pyqmc_mpi.input`.
"""

from pyqmc_mpi.input.schema.cell import ElectronGas as ElectronGas
from pyqmc_mpi.input.schema.cell import TwistGrid as TwistGrid
from pyqmc_mpi.input.schema.observables import DensityGrid as DensityGrid
from pyqmc_mpi.input.schema.observables import Histogram as Histogram
from pyqmc_mpi.input.schema.observables import ObservablesInput as ObservablesInput
from pyqmc_mpi.input.schema.observables import Spheres as Spheres
from pyqmc_mpi.input.schema.run import Input as Input
from pyqmc_mpi.input.schema.section import Section as Section
from pyqmc_mpi.input.schema.stages import STAGE_NAMES as STAGE_NAMES
from pyqmc_mpi.input.schema.stages import DmcStage as DmcStage
from pyqmc_mpi.input.schema.stages import OptimizeStage as OptimizeStage
from pyqmc_mpi.input.schema.stages import Stage as Stage
from pyqmc_mpi.input.schema.stages import VmcStage as VmcStage
from pyqmc_mpi.input.schema.system import AtomInput as AtomInput
from pyqmc_mpi.input.schema.system import EcpFile as EcpFile
from pyqmc_mpi.input.schema.system import StateInput as StateInput
from pyqmc_mpi.input.schema.system import SystemInput as SystemInput
from pyqmc_mpi.input.schema.wavefunction import CAS_METHODS as CAS_METHODS
from pyqmc_mpi.input.schema.wavefunction import ActiveSpace as ActiveSpace
from pyqmc_mpi.input.schema.wavefunction import ElectronNucleusTerm as ElectronNucleusTerm
from pyqmc_mpi.input.schema.wavefunction import FactorizedTerm as FactorizedTerm
from pyqmc_mpi.input.schema.wavefunction import JastrowTerms as JastrowTerms
from pyqmc_mpi.input.schema.wavefunction import LongRangeTerm as LongRangeTerm
from pyqmc_mpi.input.schema.wavefunction import OrbitalsInput as OrbitalsInput
from pyqmc_mpi.input.schema.wavefunction import PairTerm as PairTerm
from pyqmc_mpi.input.schema.wavefunction import Selection as Selection
from pyqmc_mpi.input.schema.wavefunction import SlaterFunction as SlaterFunction
from pyqmc_mpi.input.schema.wavefunction import SlaterOrbitals as SlaterOrbitals
from pyqmc_mpi.input.schema.wavefunction import ThreeBodyTerm as ThreeBodyTerm
from pyqmc_mpi.input.schema.wavefunction import WavefunctionInput as WavefunctionInput
