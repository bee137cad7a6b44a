"""The forces of a stage and of its series, and their warnings."""

from collections.abc import Iterator

from pyqmc_mpi.estimators.forces import Forces, extrapolated, hybrid, is_curved, series_forces
from pyqmc_mpi.estimators.record import abscissae
from pyqmc_mpi.results.stage_summary import StageSummary
from pyqmc_mpi.storage.checkpoint import Tree

_REMEDY = "`compute: forces` optimises all that is needed"


def wants_forces(tree: Tree) -> bool:
    return bool((tree["resolved"]["observables"] or {}).get("forces"))


def add_forces(stage: StageSummary, vmc: Forces | None, tree: Tree) -> None:
    """To its series and its answer. `vmc` are any VMC forces of the same wave function."""
    series = [series_forces(entry.averages) for entry in stage.series]
    if not (series and all(series)):
        return  # a failure came before they were gathered
    for entry, found in zip(stage.series, series, strict=True):
        entry.forces = _with_hybrid(found, vmc)
    points = abscissae(stage.records)[1]
    by_estimator = [list(parts) for parts in zip(*series, strict=True)]
    stage.answer.forces = _with_hybrid([extrapolated(points, parts) for parts in by_estimator], vmc)
    stage.answer.warnings += _doubts(points, by_estimator[-1])
    if bias := _parameter_bias(tree, stage.index):
        stage.answer.warnings.append(bias)


def _with_hybrid(found: list[Forces], vmc: Forces | None) -> list[Forces]:
    *others, best = found
    return [*others, hybrid(others[0], vmc), best] if others and vmc else found


def _doubts(points: list[float], parts: list[Forces]) -> Iterator[str]:
    if not all(part.reliable for part in parts):
        yield "the error bars of the forces rest on too few blocks: run more steps"
    if is_curved(points, parts):
        yield (
            "the forces do not follow a straight line, so their extrapolation is not to be "
            "trusted: use smaller values"
        )


def _parameter_bias(tree: Tree, index: int) -> str:
    """A force misses sum_p (dE/dp) (dp/dR), unless all p that follow R minimise the energy."""
    if len(tree["trial"]["system"]["atoms"]) == 1:
        return ""
    if "lower" in tree["trial"]:
        return "the forces on an upper root are biased, since its optimisation has a penalty"
    stages = tree["resolved"]["stages"][:index]
    optimisations = [stage["optimize"] for stage in stages if "optimize" in stage]
    if not optimisations:
        return _bias_without_optimisation(tree)
    needed = ["orbitals", *(["csf"] if len(tree["trial"]["expansion"]["weights"]) > 1 else [])]
    if missing := [kind for kind in needed if kind not in optimisations[-1]["parameters"]]:
        names = " and ".join(f"`{kind}`" for kind in missing)
        return f"the forces are biased, since the optimisation left out {names}. {_REMEDY}"
    if optimisations[-1].get("variance_share"):
        return "the forces are biased, since a `variance_share` moves the minimum. Leave it at 0"
    return ""


def _bias_without_optimisation(tree: Tree) -> str:
    resolved = tree["resolved"]
    if resolved["start_from"] or resolved["wavefunction"].get("file"):
        return (
            "the forces are biased, unless the stored orbitals and weights were optimised at this "
            f"geometry, with no `variance_share`. {_REMEDY}"
        )
    is_hartree_fock = resolved["wavefunction"]["orbitals"].get("method") in ("rhf", "rohf", "uhf")
    if is_hartree_fock and not tree["trial"]["jastrow"]:
        return ""  # such orbitals minimise the energy of their bare determinant
    return f"the forces are biased, since the orbitals were not optimised in VMC. {_REMEDY}"
