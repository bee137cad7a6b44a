"""The symmetry operations of a molecule where it stands, and its largest abelian subgroup."""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from pyqmc_mpi.system import Floats, Integers, System

# In bohr. A geometry this close to a symmetric one has its nearly degenerate levels.
NEARLY_SYMMETRIC = 0.02
Signs = tuple[int, ...]

# Each group's irreps, with a product of coordinates that transforms as each.
_IRREPS = {
    "D2h": {
        "Ag": "",
        "B1g": "xy",
        "B2g": "xz",
        "B3g": "yz",
        "Au": "xyz",
        "B1u": "z",
        "B2u": "y",
        "B3u": "x",
    },
    "D2": {"A": "", "B1": "z", "B2": "y", "B3": "x"},
    "C2h": {"Ag": "", "Bg": "xz", "Au": "z", "Bu": "x"},
    "C2v": {"A1": "", "A2": "xy", "B1": "x", "B2": "y"},
    "C2": {"A": "", "B": "x"},
    "Cs": {"A'": "", 'A"': "z"},
    "Ci": {"Ag": "", "Au": "xyz"},
    "C1": {"A": ""},
}
# Each group's operations, as the coordinates whose signs they change.
_REVERSED = {
    "D2h": ("", "x", "y", "z", "xy", "xz", "yz", "xyz"),
    "D2": ("", "xy", "xz", "yz"),
    "C2h": ("", "xy", "z", "xyz"),
    "C2v": ("", "xy", "x", "y"),
    "C2": ("", "xy"),
    "Cs": ("", "z"),
    "Ci": ("", "xyz"),
    "C1": ("",),
}


@dataclass(frozen=True, eq=False)
class AbelianGroup:
    """D2h or one of its subgroups, about `axes` (rows) through the centre of charge."""

    name: str
    axes: Floats

    @property
    def irreps(self) -> list[str]:
        return list(_IRREPS[self.name])

    @property
    def operations(self) -> list[Floats]:
        """Their (3, 3) matrices in the input's coordinates."""
        return [self.axes.T * signs @ self.axes for signs in _signs(self.name)]

    def weights(self, characters: list[float]) -> dict[str, float]:
        """(1/h) sum_g chi_irrep(g) chi(g) for each irrep, with chi listed as `operations`."""
        weights = {}
        for irrep, monomial in _IRREPS[self.name].items():
            irrep_characters = [
                prod(signs["xyz".index(c)] for c in monomial) for signs in _signs(self.name)
            ]
            weights[irrep] = float(np.dot(irrep_characters, characters)) / len(irrep_characters)
        return weights


def centre_of_charge(system: System) -> Floats:
    return np.asarray(system.charges @ system.positions / system.charges.sum())


def abelian_group(system: System, tolerance: float) -> AbelianGroup:
    """The largest subgroup of D2h that is a symmetry to within `tolerance` bohr.

    The input's axes are kept unless the principal axes give a larger group.
    """
    frames = [np.eye(3)]
    if len(_sign_changes(system, frames[0], tolerance)) < 8:
        frames += _principal_frames(system)
    axes = max(frames, key=lambda frame: len(_sign_changes(system, frame, tolerance)))
    return _standard_setting(_sign_changes(system, axes, tolerance), axes)


def images(system: System, operation: Floats, tolerance: float = NEARLY_SYMMETRIC) -> Integers:
    """(atoms,): the index of the atom of the same kind onto which `operation` maps each atom.

    `operation` is a (3, 3) matrix. The index is -1 where there is no such atom.
    """
    positions = system.positions - centre_of_charge(system)
    kinds = np.array([f"{atom.symbol}{atom.charge}" for atom in system.atoms])
    near = np.abs((positions @ operation.T)[:, None] - positions).max(axis=2) < tolerance
    matches = near & (kinds[:, None] == kinds)
    return np.where(matches.any(axis=1), matches.argmax(axis=1), -1)


def is_symmetry(system: System, operation: Floats) -> bool:
    """Whether it maps the nuclei onto one another. Ghosts do not count."""
    return bool((images(system, operation)[system.charges > 0] >= 0).all())


def linear_axis(system: System) -> Floats | None:
    """The unit vector along which all nuclei lie; None if they do not, or if there is only one."""
    positions = _nuclear_positions(system)
    if len(positions) == 1:
        return None
    axis = np.asarray(np.linalg.svd(positions, full_matrices=False)[2][0])
    off_axis = np.linalg.norm(np.cross(positions, axis), axis=1).max()
    return axis if off_axis < NEARLY_SYMMETRIC / 2 else None


def rotation(axis: Floats, angle: float) -> Floats:
    """(3, 3), about a unit vector, by Rodrigues' formula."""
    cross = np.cross(np.eye(3), axis)
    return np.asarray(np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross)


def higher_operations(system: System) -> list[Floats]:
    """Operations of order three or more, which only groups with degenerate levels have.

    An atom or a linear molecule has the rotations that exchange its real p, d and f orbitals.
    """
    if len(system.nuclei) == 1:
        return [rotation(axis, np.pi / n) for axis in np.eye(3) for n in (2, 4, 6)]
    if (axis := linear_axis(system)) is not None:
        return [rotation(axis, np.pi / n) for n in (2, 4, 6)]
    candidates = (g for g in _congruences(system) if np.abs(g @ g - np.eye(3)).max() > 0.1)
    return [g for g in candidates if is_symmetry(system, g)]


def _congruences(system: System) -> list[Floats]:
    """The orthogonal matrices that take one pair of nuclei onto a pair of the same shape."""
    positions = _nuclear_positions(system)
    radii = np.linalg.norm(positions, axis=1)
    first = int(radii.argmax())
    second = int(np.linalg.norm(np.cross(positions, positions[first]), axis=1).argmax())
    distance = np.linalg.norm(positions[first] - positions[second])
    source = _frame(positions[first], positions[second])
    like = [positions[np.abs(radii - radii[k]) < NEARLY_SYMMETRIC] for k in (first, second)]
    return [
        _frame(a, b).T * [1, 1, handedness] @ source
        for a, b, handedness in product(like[0], like[1], (1, -1))
        if abs(np.linalg.norm(a - b) - distance) < NEARLY_SYMMETRIC
    ]


def _frame(first: Floats, second: Floats) -> Floats:
    """Orthonormal rows: along `first`, then in the plane of the two, then normal to it."""
    normal = np.cross(first, second)
    rows = np.array([first, np.cross(normal, first), normal])
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=1e-300))


def _nuclear_positions(system: System) -> Floats:
    return system.positions[system.charges > 0] - centre_of_charge(system)


def _principal_frames(system: System) -> list[Floats]:
    """The axes (rows) that PySCF finds for a tilted molecule."""
    from pyscf import symm  # Slater orbitals for an atom or a dimer do without PySCF.

    try:
        group, _, axes = symm.detect_symm([(a.symbol, a.position) for a in system.nuclei])
        axes = np.array(symm.geom.get_subgroup(group, axes)[1])
    except symm.PointGroupSymmetryError:
        return []
    return [axes * np.sign(np.linalg.det(axes))]


def _sign_changes(system: System, axes: Floats, tolerance: float) -> set[Signs]:
    """The sign changes of the three coordinates that map the molecule onto itself."""
    every = product((1, -1), repeat=3)
    return {s for s in every if (images(system, axes.T * s @ axes, tolerance) >= 0).all()}


def _signs(group: str) -> list[Signs]:
    return [tuple(-1 if c in changed else 1 for c in "xyz") for changed in _REVERSED[group]]


def _standard_setting(operations: set[Signs], axes: Floats) -> AbelianGroup:
    """The group, with the axes cycled so that its unique axis is the third."""
    for name, shift in product(_REVERSED, range(3)):
        if {tuple(np.roll(signs, shift).tolist()) for signs in _signs(name)} == operations:
            return AbelianGroup(name, np.roll(axes, -shift, axis=0))
    return AbelianGroup("C1", axes)
