"""A VMC sweep with the forces on all nuclei, over one without, and the same for QMCPACK."""

from functools import partial

from benchmarks import ecp_water, qmcpack
from benchmarks.common import best, from_checkpoint, heading, microseconds, row, scratch, stored
from benchmarks.systems import checkpoint
from support.cases import trial_of

_WORK = 2e6  # sweeps times electrons squared, in one try
_WALKERS = 32


def _cases(folder, with_peer):
    """The name, the orbitals, and QMCPACK's input for them."""
    orbitals, field = ecp_water.solve(folder)
    template = ecp_water.qmcpack_template(folder, orbitals, field) if with_peer else None
    if with_peer:
        qmcpack.make_cartesian(folder / "h2o.h5")  # it has no forces in spherical Gaussians
    yield "Water", orbitals, template
    if with_peer:
        qmcpack.copy_inputs(folder, "large/qmcpack")
        qmcpack.make_cartesian(folder / "w4.h5")
    yield "4 waters", checkpoint("w4"), folder / "w4.xml" if with_peer else None
    yield "8 waters", checkpoint("w8"), None
    yield "16 waters", checkpoint("w16"), None
    yield "Benzene, all electrons", checkpoint("bz"), None


def _ours(trial, folder):
    count = max(_WORK / trial.system.electrons**2, 20 * _WALKERS)
    plain = stored(trial, folder)
    inputs = plain, plain | {"observables": {"forces": True}}
    return best(*(partial(microseconds, one, "vmc", count, _WALKERS) for one in inputs))


def _theirs(binary, template, electrons):
    """Plain, with forces, and with the space warp too, which it takes by finite differences."""
    count = _WORK / electrons**2
    tries = [
        (template, count / 10),
        (qmcpack.with_forces(template, "no"), count / 50),
        (qmcpack.with_forces(template, "yes"), count / 500),
    ]
    timer = partial(qmcpack.microseconds, binary, method="vmc", driver="legacy", walkers=1)
    return best(*(partial(timer, template=path, sweeps=sweeps) for path, sweeps in tries))


def sweeps(options):
    with_peer = qmcpack.is_available(options.qmcpack)
    ours = "Plain", "With forces", "Ratio"
    heading("Microseconds per sweep", "Atoms", *ours, "QMCPACK", "With forces", "And the warp")
    with scratch() as folder:
        for name, orbitals, template in _cases(folder, with_peer):
            trial = trial_of(from_checkpoint(orbitals, "three_body"))
            plain, with_forces = _ours(trial, folder)
            electrons = trial.system.electrons
            theirs = _theirs(options.qmcpack, template, electrons) if template else ["", "", ""]
            row(name, len(trial.system.atoms), plain, with_forces, with_forces / plain, *theirs)
