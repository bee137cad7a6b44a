"""What every form of the antisymmetric part offers, beside its kernels in antisymmetric.py."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.antisymmetric import (
    Antisymmetric,
    NuclearGradients,
    ParameterDerivatives,
)
from pyqmc_mpi.wavefunction.distances import DistanceTables
from pyqmc_mpi.wavefunction.gradients import Gradients
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.trial import Trial


class NodalParameters(ABC):
    """Those of the antisymmetric part that an optimisation varies."""

    @property
    @abstractmethod
    def sizes(self) -> list[int]:
        """How many there are of each kind. Psi is linear in the first kind."""

    @abstractmethod
    def apply(self, trial: Trial, step: Floats) -> Trial: ...

    @abstractmethod
    def derivatives(self, trial: Trial, psi: Psi) -> ParameterDerivatives:
        """`psi` is the kernel of `trial`."""


@dataclass(frozen=True, eq=False)
class Form(ABC):
    """The antisymmetric part of a `trial` function. `build.form_of` chooses its class."""

    trial: Trial
    is_in_single_precision: ClassVar[bool] = False  # if so, the Jastrow factor may be too

    @abstractmethod
    def kernel(self, tables: DistanceTables) -> Antisymmetric: ...

    @abstractmethod
    def parameters(self, kinds: Collection[str]) -> NodalParameters:
        """Its own among the `kinds` that an input names."""

    @abstractmethod
    def nuclear_gradients(self, psi: Psi, out: Gradients) -> NuclearGradients: ...

    @abstractmethod
    def rough_orbitals(self, spin: int, points: Floats) -> Floats:
        """(points, electrons of that spin): real ones, whose determinant walkers can start from."""
