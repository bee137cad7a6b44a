"""The ways in which the non-local part of a pseudopotential is made local."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Localization:
    """How the terms V_k of the quadrature get their ratio Psi(y_k) / Psi. The default suits VMC.

    points                  a number asks for that quadrature every time, with no Russian roulette
    with_jastrow            False takes every ratio from the determinants alone
    jastrow_where_positive  False does so for the positive V_k only
    timestep                if positive, T-moves treat the negative V_k exactly
    """

    points: int | None = None
    with_jastrow: bool = True
    jastrow_where_positive: bool = True
    timestep: float = 0.0


def has_t_moves(scheme: str) -> bool:
    return scheme in ("tmoves", "determinant_tmoves")


def depends_on_jastrow(scheme: str) -> bool:
    """Whether the DMC energy at zero time step does."""
    return scheme in ("tmoves", "locality")


def for_dmc(scheme: str, timestep: float, points: int | None) -> Localization:
    """`scheme` is the input's `localization`."""
    return Localization(
        points=points,
        with_jastrow=scheme != "determinant_locality",
        jastrow_where_positive=scheme != "determinant_tmoves",
        timestep=timestep if has_t_moves(scheme) else 0.0,
    )
