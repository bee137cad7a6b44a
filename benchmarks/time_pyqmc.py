"""Run by a Python that has PyQMC: CHECKPOINT METHOD WALKERS STEPS. Prints microseconds a sweep."""

import sys
import time

import pyqmc.api as pyq
from pyqmc.method.dmc import dmc_propagate


def microseconds(checkpoint, method, walkers, steps):
    mol, field = pyq.recover_pyscf(checkpoint)
    function, _ = pyq.generate_wf(mol, field)
    energy = {"energy": pyq.EnergyAccumulator(mol)}
    _, configs = pyq.vmc(
        function, pyq.initial_guess(mol, walkers), nblocks=1, nsteps_per_block=5, accumulators={}
    )
    for count in (1, steps):  # the first compiles what it needs
        begun = time.perf_counter()
        if method == "vmc":
            pyq.vmc(
                function,
                configs,
                tstep=0.05,
                nblocks=1,
                nsteps_per_block=count,
                accumulators=energy,
            )
        else:
            weights = configs.configs[:, 0, 0] * 0 + 1
            guess = field.e_tot
            dmc_propagate(
                function,
                configs,
                weights,
                0.01,
                10.0,
                guess,
                guess,
                nsteps=count,
                accumulators=energy,
            )
    return 1e6 * (time.perf_counter() - begun) / (walkers * steps)


if __name__ == "__main__":
    arguments = *sys.argv[1:3], *map(int, sys.argv[3:5])
    print(microseconds(*arguments))
