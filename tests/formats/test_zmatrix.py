"""Z-matrices, against PySCF's conversion and against geometry."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import gto

from input.test_geometry import FROM_FILE, inline
from pyqmc_mpi.system import BOHR_PER_ANGSTROM

PEROXIDE = "O\nO 1 1.47\nH 1 0.96 2 99.0\nH 2 0.97 1 101.0 3 -115.0"
NAMED = "O\nO 1 roo\nH 1 R1 2 a1\nH 2 0.97 1 101.0 3 -d\n"
FORMS = {
    "plain": PEROXIDE,
    "commas": PEROXIDE.replace(" ", ","),
    "atomic numbers": PEROXIDE.replace("O", "8").replace("H", "1"),
    "labels": "O1\nO2 O1 1.47\nH1 O1 0.96 O2 99.0\nH2 O2 0.97 O1 101.0 H1 245.0 0",
    "Gaussian": f"0 1\n{NAMED}  Variables:\nroo 1.47\nr1 0.96\n  Constants:\na1 99.\nd 115.",
    "Psi4": f"{NAMED}\nroo = 1.47\nR1 = 0.96  # bond\na1 = 99\nd = 115",
    "Molpro": f"roo=1.47, r1=0.96; a1=99\nd=115\n{NAMED}",
    "CFOUR": NAMED.replace("roo", "ROO*") + "\nROO=1.47\nR1=0.96\nA1=99\nD=115",
    "ORCA": "O 0 0 0 0 0 0\nO 1 0 0 1.47 0 0\nH 1 2 0 0.96 99 0\nH 2 1 3 0.97 101 -115",
    "MOPAC": "O 0 0 0 0 0 0 0 0 0\nO 1.47 1 0 0 0 0 1 0 0\nH 0.96 1 99 1 0 0 1 2 0\n"
    "H 0.97 1 101 1 -115 1 2 1 3",
}


def positions(source):
    return np.array([atom.position for atom in source.settings.system.atoms]) / BOHR_PER_ANGSTROM


def shape(points):
    """The distances, and the signed volume that tells mirror images apart."""
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return np.append(distances, np.linalg.det(points[1:4] - points[0]))


def assert_peroxide(source):
    expected = np.array([position for _, position in gto.from_zmatrix(PEROXIDE)])
    assert [atom.symbol for atom in source.settings.system.atoms] == ["O", "O", "H", "H"]
    np.testing.assert_allclose(shape(positions(source)), shape(expected), atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
def test_forms_pasted_and_in_a_file(read, form):
    Path("w.xyz").write_text(FORMS[form])
    assert_peroxide(read(FROM_FILE))
    assert_peroxide(read(inline(FORMS[form])))


@pytest.mark.parametrize(
    "atoms",
    [
        "; ".join(PEROXIDE.splitlines()),
        "".join(f"\n    - {row}" for row in PEROXIDE.splitlines()),
        "".join(f"\n    - [{row.replace(' ', ', ')}]" for row in PEROXIDE.splitlines()),
    ],
)
def test_forms_in_yaml(read, atoms):
    assert_peroxide(read(f"system:\n  units: angstrom\n  atoms: {atoms}"))


@pytest.mark.parametrize(
    "rows",
    [
        "C\nN 1 1.15\nX 1 1.0 2 90\nH 1 1.06 3 90 2 180",
        "C\nN 1 1.15\nH 1 1.06 2 180",
    ],
)
def test_linear_molecules_lie_exactly_on_the_axis(read, rows):
    found = positions(read(inline(rows)))
    assert not found[:, :2].any()
    np.testing.assert_allclose(found[:, 2], [0, 1.15, -1.06], atol=1e-12)


@pytest.mark.parametrize(
    ("rows", "line", "cause"),
    [
        ("O\nH 1 r", 5, "variable r has no value"),
        ("O\nH 1 r\nr=1\nr=2", 7, "two values"),
        ("O\nH 1 __import__('os').getpid()", 5, "expected a number"),
        ("O\nH 1 r\nr = 2*0.48", 6, "expected a number"),
        ("O\nH 2 0.96", 5, "earlier atom"),
        ("O\nH 1 -0.96", 5, "above 0"),
        ("O\nH 1 0.96\nH 1 0.96", 6, "row 3 of a Z-matrix"),
        ("O\nH 1 0.96\nH 1 0.96 1 104", 6, "one atom twice"),
        ("O\nH 1 0.96\nH 1 0.96 2 204", 6, "0 to 180"),
        (PEROXIDE + " 1", 7, "row 4 of a Z-matrix"),
        ("C\nC 1 1.2\nH 1 1 2 180\nX 1 1 2 90 3 0\nH 2 1 1 120 3 0", 8, "on a line"),
        ("X\nX 1 1.0", 4, "only dummy atoms"),
    ],
)
def test_bad_zmatrices(refusal, rows, line, cause):
    message = refusal(inline(rows))
    assert message.startswith(f"in.yaml:{line}: ") and cause in message


@pytest.mark.parametrize("formula", ["H2", "CO", "HF"])
def test_a_formula_is_not_a_lone_atom(refusal, formula):
    assert "element and x, y, z" in refusal(f"system: {{units: bohr, atoms: {formula}}}")


def test_a_folded_zmatrix_is_named(refusal):
    assert "`atoms: |`" in refusal(inline(PEROXIDE).replace(" |", ""))
