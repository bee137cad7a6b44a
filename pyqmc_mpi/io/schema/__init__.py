"""Every key of the input file, with its type and bounds. The source of docs/input.md.

Rules that tie several keys together are in `pyqmc_mpi.io.input`.
"""

from pyqmc_mpi.io.schema.observables import DensityGrid, Histogram, ObservablesInput
from pyqmc_mpi.io.schema.run import Input
from pyqmc_mpi.io.schema.section import Section
from pyqmc_mpi.io.schema.stages import STAGE_NAMES, DmcStage, OptimizeStage, Stage, VmcStage
from pyqmc_mpi.io.schema.system import AtomInput, EcpFile, SystemInput
from pyqmc_mpi.io.schema.wavefunction import (
    ActiveSpace,
    JastrowTerms,
    NucleusTerm,
    OrbitalsInput,
    PairTerm,
    SlaterFunction,
    SlaterOrbitals,
    WavefunctionInput,
)

__all__ = [
    "STAGE_NAMES",
    "ActiveSpace",
    "AtomInput",
    "DensityGrid",
    "DmcStage",
    "EcpFile",
    "Histogram",
    "Input",
    "JastrowTerms",
    "NucleusTerm",
    "ObservablesInput",
    "OptimizeStage",
    "OrbitalsInput",
    "PairTerm",
    "Section",
    "SlaterFunction",
    "SlaterOrbitals",
    "Stage",
    "SystemInput",
    "VmcStage",
    "WavefunctionInput",
]
