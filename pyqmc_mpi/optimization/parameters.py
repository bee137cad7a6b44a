"""The parameters that an optimisation varies, and what a step in them does to the wave function."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.build import form_of
from pyqmc_mpi.wavefunction.form import NodalParameters
from pyqmc_mpi.wavefunction.trial import Trial


@dataclass(frozen=True, eq=False)
class Parameters:
    """Those of the Jastrow `terms`, `jastrow` numbers in all, and then the `nodal` ones."""

    terms: list[str]
    jastrow: int
    nodal: NodalParameters

    @property
    def sizes(self) -> list[int]:
        """How many there are of each kind."""
        return [self.jastrow, *self.nodal.sizes]

    @property
    def count(self) -> int:
        return sum(self.sizes)

    @property
    def keep_nodes(self) -> bool:
        return self.count == self.jastrow

    @property
    def linear(self) -> slice:
        """Those in which Psi is linear."""
        return slice(self.jastrow, self.jastrow + self.nodal.sizes[0])

    def apply(self, trial: Trial, step: Floats) -> Trial:
        jastrow, nodal = np.split(step, [self.jastrow])
        terms = dict(trial.jastrow)
        for name in self.terms:
            old = terms[name].parameters
            change = jastrow[: old.size]
            jastrow = jastrow[old.size :]
            terms[name] = replace(terms[name], parameters=old + change.reshape(old.shape))
        return self.nodal.apply(replace(trial, jastrow=terms), nodal)


def choose_parameters(trial: Trial, kinds: Collection[str]) -> Parameters:
    terms = list(trial.jastrow) if "jastrow" in kinds else []
    jastrow = sum(trial.jastrow[name].parameters.size for name in terms)
    return Parameters(terms, jastrow, form_of(trial).parameters(kinds))
