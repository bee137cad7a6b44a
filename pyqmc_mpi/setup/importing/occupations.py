"""The determinant that a file's occupation numbers describe."""

import numpy as np

from pyqmc_mpi.ci.determinants import Determinants, lowest_determinant, one_determinant
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile
from pyqmc_mpi.system import Flags, Floats

_ROUNDING = 1e-3


def occupied_determinant(
    content: OrbitalFile, neutral: int, charge: int | None, spin: int | None
) -> tuple[Determinants, list[str]]:
    """The determinant, and warnings. `neutral` is the electron count of the neutral molecule.

    `charge` and `spin` are those that the user has stated, if any.
    """
    numbers = content.occupations
    if numbers is None or not any(values.any() for values in numbers):
        if content.electrons is None:
            raise FileFault("it has neither occupations nor electron counts: write it with them")
        return lowest_determinant(*content.electrons), []
    expected = sum(content.electrons) if content.electrons else neutral - (charge or 0)
    numbers, warnings = _without_spurious(numbers, expected)
    if any(np.abs(values - np.rint(values)).max(initial=0) > _ROUNDING for values in numbers):
        warnings.append(
            "the orbital file has fractional occupations but no determinants, so only the "
            "determinant of its most occupied orbitals is used"
        )
    if content.electrons is not None:
        pairs = zip((numbers[0], numbers[-1]), content.electrons, strict=True)
        return _checked(numbers, *(_most_occupied(*pair) for pair in pairs)), warnings
    whole = [np.rint(values) for values in numbers]
    if len(whole) == 2:
        return _checked(numbers, whole[0] > 0, whole[1] > 0), warnings
    if whole[0].max() == 1:
        paired, warning = _ones_mean_pairs(int(whole[0].sum()), neutral, charge, spin)
        return one_determinant(whole[0] > 0, (whole[0] > 0) & paired), warnings + warning
    return _checked(numbers, whole[0] > 0, whole[0] > 1), warnings


def _without_spurious(numbers: list[Floats], expected: int) -> tuple[list[Floats], list[str]]:
    """The occupations with 0 for spurious ones, such as Dalton gives to virtual ROHF orbitals.

    They show as impossible values, or as a sum that is no whole number. They are set aside only
    if the others account for the `expected` electrons, or if they are plainly those of virtual
    orbitals, so that no electron is lost unnoticed.
    """
    possible = [np.where(np.abs(values - 1) < 1.1, values, 0.0) for values in numbers]
    all_possible = all(map(np.array_equal, possible, numbers))
    total = sum(values.sum() for values in possible)
    if all_possible and abs(total - round(total)) < 0.02:
        return numbers, []
    whole = [
        np.where(np.abs(values - np.rint(values)) < _ROUNDING, values, 0.0) for values in possible
    ]
    leading = [values * np.logical_and.accumulate(values > 0.5) for values in whole]
    candidates = [leading, whole] if all_possible else [leading, whole, possible]
    for cleared in candidates:
        count = sum(values.sum() for values in cleared)
        per_spin = len(cleared) == 1 and cleared[0].max() < 1 + _ROUNDING
        if abs(count - expected) < 0.02 or (per_spin and abs(2 * count - expected) < 0.02):
            return cleared, _spurious_warnings(numbers, cleared)
    has_negative = np.any(np.concatenate(numbers) < -_ROUNDING)
    if has_negative and all(map(_only_virtuals_are_negative, numbers, leading)):
        return leading, _spurious_warnings(numbers, leading)
    if all_possible:
        return numbers, []
    raise FileFault(
        f"an occupation is not a number from 0 to 2, and the others add up to {total:.4g} "
        f"electrons where {expected} are expected: correct it, or give an ion's `charge`"
    )


def _only_virtuals_are_negative(numbers: Floats, leading: Floats) -> bool:
    """Whether the `leading` occupations are followed by an empty orbital, and no occupied one."""
    rest = numbers[np.count_nonzero(leading) :]
    return bool(np.all(np.abs(rest[:1]) < _ROUNDING) and np.all(rest < _ROUNDING))


def _spurious_warnings(numbers: list[Floats], cleared: list[Floats]) -> list[str]:
    before = np.concatenate(numbers)
    spurious = before[before != np.concatenate(cleared)]
    shown = ", ".join(f"{value:g}" for value in spurious[:3])
    return [
        f"the orbital file has stray occupations (such as {shown}), which are read as 0: "
        "the electrons are in its other orbitals"
    ]


def _most_occupied(numbers: Floats, count: int) -> Flags:
    return np.isin(np.arange(len(numbers)), np.argsort(-numbers, kind="stable")[:count])


def _checked(numbers: list[Floats], up: Flags, down: Flags) -> Determinants:
    total = sum(values.sum() for values in numbers)
    chosen = up.sum() + down.sum()
    per_spin = len(numbers) == 1 and abs(total - up.sum()) < 1e-3 and numbers[0].max() < 1.001
    if abs(total - chosen) > 0.1 and not per_spin:
        raise FileFault(
            f"its occupations add up to {total:.4g} electrons, but its determinant has {chosen}: "
            "export orbitals with whole occupations, or the determinants themselves"
        )
    return one_determinant(up, down)


def _ones_mean_pairs(
    count: int, neutral: int, charge: int | None, spin: int | None
) -> tuple[bool, list[str]]:
    """Whether `count` restricted orbitals with occupation 1 hold two electrons each.

    Some programs write the occupation per spin, which looks like a fully polarised state.
    """
    electrons = neutral - (charge or 0)
    if spin == count or count == electrons == 1:
        return False, []
    start = "every occupation in the orbital file is 1"
    if count == electrons:
        return False, [f"{start}: it is read as {count} up electrons and no down electron"]
    if 2 * count == electrons and (count > 1 or charge is not None or spin == 0):
        return True, [f"{start}: it is read as {count} doubly occupied orbitals"]
    raise FileFault(
        f"all its {count} occupations are 1, which may mean {count} electrons of one spin or "
        f"{2 * count} paired ones: say which with `charge` and `spin` under `system`"
    )
