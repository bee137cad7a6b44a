"""Every key of the input file, with its type and bounds. The source of docs/input.md.

Rules that tie several keys together are in `pyqmc_mpi.input`.
"""

from pyqmc_mpi.input.schema.cell import ElectronGas, TwistGrid
from pyqmc_mpi.input.schema.observables import DensityGrid, Histogram, ObservablesInput
from pyqmc_mpi.input.schema.run import Input
from pyqmc_mpi.input.schema.section import Section
from pyqmc_mpi.input.schema.stages import STAGE_NAMES, DmcStage, OptimizeStage, Stage, VmcStage
from pyqmc_mpi.input.schema.system import AtomInput, EcpFile, StateInput, SystemInput
from pyqmc_mpi.input.schema.wavefunction import (
    CAS_METHODS,
    ActiveSpace,
    ElectronNucleusTerm,
    FactorizedTerm,
    JastrowTerms,
    LongRangeTerm,
    OrbitalsInput,
    PairTerm,
    Selection,
    SlaterFunction,
    SlaterOrbitals,
    ThreeBodyTerm,
    WavefunctionInput,
)

__all__ = [
    "CAS_METHODS",
    "STAGE_NAMES",
    "ActiveSpace",
    "AtomInput",
    "DensityGrid",
    "DmcStage",
    "EcpFile",
    "ElectronGas",
    "ElectronNucleusTerm",
    "FactorizedTerm",
    "Histogram",
    "Input",
    "JastrowTerms",
    "LongRangeTerm",
    "ObservablesInput",
    "OptimizeStage",
    "OrbitalsInput",
    "PairTerm",
    "Section",
    "Selection",
    "SlaterFunction",
    "SlaterOrbitals",
    "Stage",
    "StateInput",
    "SystemInput",
    "ThreeBodyTerm",
    "TwistGrid",
    "VmcStage",
    "WavefunctionInput",
]
