"""Pseudopotentials from tables in QMCPACK's XML."""

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import EcpFile
from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.setup.ecp import load_ecps
from pyqmc_mpi.system import Pseudopotential
from support.cases import assert_near, diatomic, molecule, run
from support.espresso import table_of, table_text
from support.orbitals import build

CARBON = library.ecp("ccecp", "C")
SOFTER = Pseudopotential(2, CARBON.terms * [1, 1, 0.7, 1])


def joined(radius, bump):
    """r V(r) for a valence of 1: a polynomial, up to a kink in V'' at the `radius`."""

    def values(r):
        x = np.minimum(r / radius, 1)
        return -x * (3 - x * x) / 2 + bump * r * (1 - x * x) ** 2

    return values


KINKED = [joined(2.2, 1.5), joined(1.8, 0.0)]


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "table.xml").write_text(text)
        return EcpFile(file=tmp_path / "table.xml")

    return write


def lowest_level(potential, momentum):
    r, step = np.linspace(0, 30, 10_001, retstep=True)
    r = r[1:]
    diagonal = potential(r) + momentum * (momentum + 1) / (2 * r * r) + step**-2
    beside = np.full(len(r) - 1, -0.5 / step**2)
    return eigh_tridiagonal(diagonal, beside, True, "i", (0, 0))[0]


def test_a_table_of_a_library_potential_gets_its_terms_and_its_basis(written):
    built = build("C", {"ecp": written(table_of("C", CARBON))})
    assert np.array_equal(built.system.atoms[0].ecp.terms, CARBON.terms)
    assert (built.resolved.basis, built.warnings) == ("ccecp-cc-pvtz", ())


def test_a_fitted_table_gives_the_scf_energy_of_its_terms(written, tmp_path):
    letters = {-1: "ul", 0: "s"}
    rows = [f"C {letters[m]}\n{n + 2:.0f} {a} {c}\n" for m, n, a, c in SOFTER.terms.tolist()]
    rows.sort(key=lambda row: "ul" not in row)
    (tmp_path / "c.ecp").write_text("C nelec 2\n" + "".join(rows))
    sources = written(table_of("C", SOFTER)), EcpFile(file=tmp_path / "c.ecp")
    atoms = diatomic("C", "H", 2.1)
    fitted, exact = (
        build(atoms, {"ecp": x, "charge": 1, "spin": 0}, basis="bfd-vdz") for x in sources
    )
    assert fitted.energy == pytest.approx(exact.energy, abs=3e-5)


@pytest.mark.parametrize("local", [0, 1])
def test_a_table_that_is_no_sum_of_gaussians_keeps_its_levels(written, local):
    ecp = load_ecps(written(table_text("Li", 1, KINKED, local=local)), ["Li"])["Li"]
    for momentum, table in enumerate([*KINKED, KINKED[local]]):
        fitted = lowest_level(
            lambda r, own=momentum: ecp.channel(-1, r) + ecp.channel(own, r) - 1 / r, momentum
        )
        exact = lowest_level(lambda r, own=table: own(r) / r, momentum)
        assert fitted == pytest.approx(exact, abs=2e-5)


def test_vmc_has_the_scf_energy_in_a_fitted_table(written):
    ecp = {"file": str(written(table_text("Li", 1, KINKED)).file)}
    setup = molecule(diatomic("Li", "Li", 5.0), "bfd-vdz", "none", ecp=ecp)
    found = run(setup, {"vmc": {"steps": 1000}})
    assert_near(found["energy"], found["determinant_energy"], 5e-4)


def test_rydbergs_and_a_logarithmic_grid_give_the_same_potential(written):
    radii = np.geomspace(1e-4, 20, 1500)
    tables = [lambda r, own=own: 2 * own(radii) / radii for own in KINKED]
    text = table_text("Li", 1, tables, radii).replace("linear", "log")
    text = text.replace('units="hartree" format="r*V"', 'units="rydberg" format="V"')
    plain = table_text("Li", 1, KINKED)
    one, other = (load_ecps(written(own), ["Li"])["Li"] for own in (text, plain))
    r = np.linspace(0.5, 4, 50)
    for momentum in (-1, 0):
        assert one.channel(momentum, r) == pytest.approx(other.channel(momentum, r), abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</semilocal>", '<vps_so l="p"/></semilocal>', "spin-orbit tables"),
        ("<semilocal", "<L2/><semilocal", "an L2 term"),
        ('corrections="no"', 'corrections="yes"', "a core correction"),
        ('zval="1"', 'zval="3"', "does not end as -3/r"),
        ('"hartree"', '"rydberg"', "check `zval` and the units"),
        ('npts="2001"', 'npts="2000"', "2001 of 2000 values"),
        ('l-local="1"', 'l-local="2"', "no channel for `l-local`"),
        ('l="p"', 'l="s"', "is there twice"),
        ("</pseudo>", "", "not well formed"),
        ("<pseudo ", "<!DOCTYPE pseudo><pseudo ", "DOCTYPE"),
        ('atomic-number="3"', 'atomic-number="11"', "no ECP for Li"),
        ("<header", "<PP_HEADER", "separable form"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_by_its_cause(written, old, new, message):
    with pytest.raises(InputError, match=message):
        load_ecps(written(table_text("Li", 1, KINKED).replace(old, new)), ["Li"])


def test_a_table_that_cannot_be_fitted_is_refused(written):
    def rough(r):
        return KINKED[1](r) + 30 * r * (abs(r - 2.5) < 0.05)

    with pytest.raises(InputError, match="too rough"):
        load_ecps(written(table_text("Li", 1, [rough])), ["Li"])
