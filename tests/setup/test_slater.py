"""Slater orbitals given in the input, and the default spin."""

import subprocess
import sys

import numpy as np
import pytest

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.system.configuration import ground_configuration, hund_spin
from support.orbitals import build, grid_overlaps, orbital_values, random_points


def slater(types, up, **more):
    return {"functions": [{"type": name, "zeta": 1.3} for name in types], "up": up, **more}


def test_functions_are_orthonormal():
    types = ["2s", "2px", "3py", "4pz", "3dxy", "3dyz", "3dz2", "3dxz", "4dx2-y2", "4f-3", "5g+4"]
    built = build("H", slater=slater(types, np.eye(len(types)).tolist()))
    overlap = grid_overlaps(built.system, built.expansion)[0]
    assert overlap == pytest.approx(np.eye(len(types)), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("2px", lambda x, y, z: x),
        ("2py", lambda x, y, z: y),
        ("3dxz", lambda x, y, z: x * z),
        ("3dx2-y2", lambda x, y, z: x * x - y * y),
        ("4f-2", lambda x, y, z: x * y * z),
    ],
)
def test_labels_mean_their_polynomials(name, shape):
    built = build("H", slater=slater([name], [[1]]))
    points = random_points(5)
    expected = shape(*points.T) * np.exp(-1.3 * np.linalg.norm(points, axis=1))
    ratio = orbital_values(built.system, built.expansion, points)[0, :, 0] / expected
    assert ratio == pytest.approx(abs(ratio[0]))


def test_the_spin_with_fewer_rows_borrows_independent_virtuals():
    built = build("Li", slater=slater(["1s", "2s"], [[1, 0], [0, 1]], down=[[2, 0]]))
    assert built.expansion.orbitals.tolist() == [[[1, 0], [0, 1]], [[2, 0], [0, 1]]]


@pytest.mark.parametrize(
    ("orbitals", "message", "key"),
    [
        (slater(["1s", "2s"], [[1, 2], [2, 4]]), "combination", ("up", 1)),
        (slater(["1s", "2s"], [[1, 0]]), "2 up electrons", ("slater", "up")),
        (slater(["1s", "1s"], [[1, 0], [0, 1]]), "twice", ("functions", 1)),
    ],
)
def test_bad_rows_are_refused(orbitals, message, key):
    with pytest.raises(InputError, match=message) as caught:
        build("Li", slater=orbitals)
    assert caught.value.key[-2:] == key


def test_pyscf_is_not_imported():
    script = (
        "import sys; from support.orbitals import build\n"
        "build('He', slater={'functions': [{'type': '1s', 'zeta': 1.7}], 'up': [[1]]})\n"
        "sys.exit('pyscf' in sys.modules)"
    )
    prelude = f"import sys; sys.path[:0] = {sys.path!r}\n"
    subprocess.run([sys.executable, "-c", prelude + script], check=True)


@pytest.mark.parametrize(
    ("number", "charge", "spin"),
    [
        *zip(range(1, 11), [0] * 10, [1, 0, 1, 0, 1, 2, 3, 2, 1, 0], strict=True),
        *[(3, 1, 0), (8, 1, 3), (8, -1, 1), (24, 0, 6), (26, 0, 4), (26, 1, 5), (26, 2, 4)],
        *[(26, 3, 5), (27, 1, 2), (29, 1, 0), (31, 1, 0), (46, 0, 0), (64, 3, 7), (82, 2, 0)],
    ],
)
def test_ground_state_spins(number, charge, spin):
    assert hund_spin(ground_configuration(number, charge)) == spin
