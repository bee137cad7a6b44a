"""DMC against exact and published energies, and its variants against each other."""

from pyqmc_mpi.statistics import Estimate, extrapolate
from support.cases import (
    HELIUM_ENERGY,
    diatomic,
    difference,
    doubled,
    example,
    molecule,
    one_slater_function,
    pade,
    run,
)
from validation.rows import Row, near, nonzero, within

_STEPS = [0.04, 0.02, 0.01]
_EXACT_LIH = -8.070548
_LIH_NODE = 5e-4  # the most that its Hartree-Fock node is reported to cost
_LI2_UNR = Estimate(-14.98947, 3.5e-4)  # at step 0.01
_LI2_QMCPACK = Estimate(-14.98997, 7e-5)  # at zero step


def exact_systems():
    for name, exact in [("he", HELIUM_ENERGY), ("h2", -1.174476)]:
        results = run(
            example(name), {"optimize": {}}, {"dmc": {"timestep": _STEPS, "target_error": 4e-5}}
        )
        yield near(f"{name.title()}, step 0.01", results["stages"][-1]["energy"], exact, 3e-4)
        yield near(f"{name.title()}, zero step", results["energy"], exact, 1e-4)


def lih():
    results = run(
        example("lih"), {"optimize": {}}, {"dmc": {"timestep": 0.01, "target_error": 1.5e-4}}
    )
    yield near("LiH, step 0.01", results["energy"], _EXACT_LIH, 2e-4, _LIH_NODE)


def triplet_oxygen():
    """The singlet is 36 mHa higher, and VMC 60. The reference, of Toulouse and Umrigar (2008), has
    optimised nodes; the allowance is for ours, from Hartree-Fock, and for the time step.
    """
    oxygen = molecule(diatomic("O", "O", 2.283), "cc-pvtz", spin=2)
    optimize = {"samples": 30000, "iterations": 4}
    dmc = {"timestep": 0.01, "walkers": 256, "steps": 8000, "warmup": 1000}
    results = run(oxygen, {"optimize": optimize}, {"vmc": {"steps": 50}}, {"dmc": dmc})
    yield near("Triplet O2, step 0.01", results["energy"], -150.2872, 4e-3, 0.015)


def tight_core():
    """Ne8+ has no node. From the steps of a light atom, 0.04 to 0.01, it ends 4 mHa too high."""
    ion = one_slater_function("Ne", 10.0, pade(1.0))
    ion["system"]["charge"] = 8
    results = run(ion, {"dmc": {"steps": 36000, "warmup": 300}})
    yield near("Ne8+, from the default time steps", results["energy"], -93.906807, 1.2e-3)


def li2():
    results = run(example("li2_unr"), {"dmc": {"timestep": _STEPS, "target_error": 2.5e-4}})
    yield near("Li2, step 0.01", results["stages"][-1]["energy"], _LI2_UNR, 3e-4)
    yield near("Li2, zero step", results["energy"], _LI2_QMCPACK, 2.5e-4)
    large = run(example("li2_unr"), {"dmc": {"timestep": 0.2, "target_error": 1.5e-4}})["energy"]
    yield within("Li2, error at step 0.2", difference(large, results["energy"]), 0, 4e-3, 3e-4)


def _sampled_energy(setup, scheme, error, seed):
    """Without the part of the error bar that pure DMC has for its window, which would excuse it."""
    keys = {"timestep": 0.03, "branching": scheme, "target_error": error}
    (stage,) = run(setup, {"dmc": keys}, seed=seed)["stages"]
    sampling = stage.get("error_budget", {}).get("sampling", stage["energy"]["error"])
    return stage["energy"] | {"error": sampling}


def branching():
    systems = {
        "He": (one_slater_function("He", 2.0, pade(0.15)), 4e-4),
        "Li2": (example("li2_unr"), 3e-4),
    }
    for name, (setup, error) in systems.items():
        energies = {
            scheme: _sampled_energy(setup, scheme, error, seed)
            for seed, scheme in enumerate(["split_join", "integer", "reconfiguration", "none"])
        }
        reference = energies.pop("split_join")
        for scheme, energy in energies.items():
            yield near(
                f"{name}, {scheme} minus split_join", difference(energy, reference), 0, 1.5 * error
            )


def growth():
    """The two estimators share their noise, so their gap is known far better than either."""
    steps = [0.2, 0.02, 0.005, 0.00125]
    series = ({"dmc": {"timestep": step, "steps": 10000, "walkers": 512}} for step in steps)
    stages = run(example("li2_unr"), *series)["stages"]
    gaps = [stage["growth_energy"]["value"] - stage["energy"]["value"] for stage in stages]
    meet = abs(gaps[-1]) < min(2e-4, abs(gaps[0]) / 5)
    notes = {f"at {step}": gap for step, gap in zip(steps[:-1], gaps, strict=False)}
    name = f"Li2, growth minus mixed at step {steps[-1]}"
    yield Row(name, meet, gaps[-1], expected=0, tolerance=2e-4, notes=notes)


def control_bias():
    """He with no Jastrow factor. The reference has the same time step, and many walkers."""
    setup = one_slater_function("He", 2.0)
    keys = {"timestep": 0.05, "branch_interval": 8}
    reference = run(setup, {"dmc": keys | {"target_error": 2.5e-4}})["energy"]
    populations = [6, 12, 24]
    biases = []
    for walkers in populations:
        (stage,) = run(setup, {"dmc": keys | {"walkers": walkers, "steps": 16_000_000 // walkers}})[
            "stages"
        ]
        corrected = difference(stage["energy"], reference)
        biases.append(
            corrected
            | {"value": corrected["value"] - stage["population_control"]["correction"]["value"]}
        )
        if walkers != populations[-1]:  # its bias is too small to resolve, and serves the fit
            yield nonzero(f"He, {walkers} walkers, bias left in", biases[-1])
        yield near(f"He, {walkers} walkers, bias undone", corrected, 0, 2e-3)
    fit = extrapolate(
        [1 / n for n in populations], *([b[k] for b in biases] for k in ("value", "error"))
    )
    yield near("He, that bias at infinite population, in 1/walkers", vars(fit.estimate), 0, 3e-3)


def separation():
    one = run(example("li2_unr"), {"dmc": {"timestep": 0.05, "target_error": 2e-4}})["energy"]
    two = run(doubled(example("li2_unr")), {"dmc": {"timestep": 0.05, "target_error": 4e-4}})[
        "energy"
    ]
    yield near("Two far Li2 minus twice one, step 0.05", difference(two, one, 2), 0, 6e-4)


def pure():
    stages = (
        {"vmc": {"steps": 20000}},
        {"dmc": {"timestep": 0.02, "walkers": 2048, "steps": 100000}},
    )
    results = run(
        one_slater_function("He", 2.0, pade(0.15)), *stages, observables={"moments": True}
    )
    moments = results["stages"][-1]["observables"]["moments"]
    for name, exact in [("r^2", 1.193483), ("r12", 1.422070)]:
        k = moments["components"].index(name)
        mixed, found = (
            {key: moments[kind][key][k] for key in ("value", "error")} for kind in ("mixed", "pure")
        )
        mixed["value"] -= exact
        yield nonzero(f"He, mixed mean {name} minus the exact one", mixed, sigmas=10)
        yield near(f"He, pure mean {name}", found, exact, 2e-3)
