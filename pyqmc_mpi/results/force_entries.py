"""The forces of a run's series and stages, as results.json has them, and their warnings."""

from typing import Any

from pyqmc_mpi.estimators.forces import Forces, extrapolated, hybrid, is_curved
from pyqmc_mpi.storage.checkpoint import Tree

_REMEDY = "`compute: forces` optimises all that is needed"


def wants_forces(tree: Tree) -> bool:
    return bool((tree["resolved"]["observables"] or {}).get("forces"))


def force_fields(found: list[Forces], vmc: Forces | None) -> dict[str, Any]:
    """For a series or a fit, given its estimators and any VMC forces of the same function."""
    fields: dict[str, Any] = {"forces": found[-1].entry()}
    if len(found) > 1:
        others = [*found[:-1], *([hybrid(found[0], vmc)] if vmc else [])]
        fields["other_forces"] = [forces.entry() for forces in others]
    return fields


def stage_forces(points: list[float], series: list[list[Forces]]) -> list[Forces]:
    """By each estimator, extrapolated over the `series` at `points`."""
    return [extrapolated(points, list(parts)) for parts in zip(*series, strict=True)]


def stage_warnings(
    tree: Tree, index: int, points: list[float], series: list[list[Forces]]
) -> list[str]:
    parts = [found[-1] for found in series]
    warnings = [
        (
            not all(part.reliable for part in parts),
            "the error bars of the forces rest on too few blocks: run more steps",
        ),
        (
            is_curved(points, parts),
            "the forces do not follow a straight line, so their extrapolation is not to be "
            "trusted: use smaller values",
        ),
    ]
    bias = _parameter_bias(tree, index)
    return [message for applies, message in warnings if applies] + ([bias] if bias else [])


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
