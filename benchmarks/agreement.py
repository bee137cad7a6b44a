"""The zero-step DMC energy of water with ccECP, here and in QMCPACK, from one wave function."""

from benchmarks import ecp_water, qmcpack
from benchmarks.common import from_checkpoint, heading, row, scratch
from pyqmc_mpi.statistics import Estimate, extrapolate, reblock
from pyqmc_mpi.storage.trial_file import read_trial
from support.cases import run

_WALKERS = 192
_STEPS = {0.04: 2500, 0.02: 2000, 0.01: 11000}


def water(options):
    with scratch() as folder:
        checkpoint, field = ecp_water.solve(folder)
        template = ecp_water.qmcpack_template(folder, checkpoint, field)
        setup = from_checkpoint(checkpoint, "two_body")
        qmcpack.execute(
            options.qmcpack, template, "batch", [qmcpack.vmc("batch", 1, 2, 1)]
        )  # fail early
        run(setup, {"optimize": {}}, folder=folder / "ours")
        ecp_water.copy_jastrow(folder, read_trial(folder / "ours" / "wavefunction.h5"))
        sections = [qmcpack.vmc("batch", _WALKERS, 100, 10, timestep=0.3, warmup=100)]
        for step, count in _STEPS.items():
            sections.append(
                qmcpack.dmc(
                    "batch", _WALKERS, count // 10, 10, step, round(8 / step), nonlocalmoves="v1"
                )
            )
        blocks = qmcpack.execute(options.qmcpack, template, "batch", sections)
        stages = (
            {"optimize": {}},
            {"vmc": {}},
            {"dmc": {"timestep": list(_STEPS), "target_error": 1e-3}},
        )
        results = run(setup, *stages, folder=folder / "ours")
    theirs = [reblock(b["LocalEnergy"], b["BlockWeight"]).estimate for b in blocks]
    theirs.append(
        extrapolate(
            list(_STEPS), [e.value for e in theirs[1:]], [e.error for e in theirs[1:]]
        ).estimate
    )
    ours = [Estimate(**part["energy"]) for part in [*results["stages"][1:], results]]
    heading("Water, ccECP, T-moves", "pyqmc_mpi", "QMCPACK")
    for cells in zip(
        ["VMC", *(f"DMC, step {s}" for s in _STEPS), "DMC, zero step"], ours, theirs, strict=True
    ):
        row(*cells)
