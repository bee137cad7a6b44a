"""Tames the rare samples at which the derivatives of many parameters are all large.

Where Psi is small and its single CSFs are not, the local energy is far off too. Ten such samples in
400,000 make two thirds of the noise in the gradient of C2. The full matrices of the linear method
cancel them, since they have the same samples. A subspace does not, and so they are weighted down.
"""

import math
from dataclasses import replace

import numpy as np

from pyqmc_mpi.optimization.derivatives import Derivatives
from pyqmc_mpi.optimization.parameters import Parameters
from pyqmc_mpi.system import Floats


def damped(sample: Derivatives, parameters: Parameters, configurations: int) -> Derivatives:
    """With the weight 1 / (1 + L / (N P)^1/2), for a fit of P parameters to N `configurations`.

    The leverage L is the sum of O_p^2 over the parameters that move the nodes. Its mean is about P.
    The weights bias no step at an eigenstate, and elsewhere less and less as N grows.
    """
    nodal = sample.logarithmic[:, parameters.jastrow :]
    leverage = np.einsum("wp,wp->w", nodal, nodal)
    limit = math.sqrt(configurations * parameters.count)
    return replace(sample, weight=1 / (1 + leverage / limit))


class LeverageSampling:
    """Picks about a `share` of the samples to stand for all, and prefers those that matter most.

    A damped sample's part in a matrix goes as 1 - weight, and so does its chance to be picked.
    """

    def __init__(self, share: float) -> None:
        self._share = share
        self._seen = 0
        self._importance = 0.0  # the sum over those seen
        self._carried = 0.0

    def pick(self, weights: Floats) -> Floats:
        """For each of the next samples, how many it stands for: 0, or 1 / its chance."""
        importance = np.maximum(1 - weights, 1e-12)
        self._seen += len(weights)
        self._importance += importance.sum()
        relative = importance * self._seen / max(self._importance, 1e-12)
        chances = np.clip(self._share * relative, self._share**2, 1.0)
        # The samples come in no order, so taking one at each whole number needs no random numbers.
        running = np.append(self._carried, self._carried + chances.cumsum())
        self._carried = running[-1] % 1
        return np.asarray((np.diff(np.floor(running)) > 0) / chances)
