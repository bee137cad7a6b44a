"""The atoms' moments and the spin density: their sums, defaults, files and averages."""

import io
import itertools

import numpy as np
import pytest
from ase.io.cube import read_cube_data
from ase.units import Bohr

import pyqmc_mpi
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.estimators.observables.observable import Sample
from pyqmc_mpi.estimators.observables.spin import sphere_radii
from pyqmc_mpi.parallel.exact import join_limbs
from pyqmc_mpi.results.spin_report import averaged_spin
from pyqmc_mpi.system import Atom, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.supercell import Crystal, GivenCell
from pyqmc_mpi.system.symmetry import mean_over_equivalents
from support.cases import assert_near, one_slater_function, run, state_of
from support.harness import differences, exits_with, program, write_input
from support.periodic import BCC, FCC, SKEWED, crystal, gas, solid

LOW = {"cutoff": 8, "spline_spacing": 0.6}
ANTIFERROMAGNET = {
    "units": "bohr",
    "lattice": (5.5 * np.eye(3)).tolist(),
    "atoms": [["H", 0, 0, 0], ["H", 2.75, 2.75, 2.75]],
    "ecp": "ccecp",
    "moments": [1, -1],
    "supercell": [2, 1, 1],
}
VMC = {"vmc": {"walkers": 32, "steps": 200, "warmup": 20}}
DMC = {"dmc": {"walkers": 128, "steps": 400, "warmup": 20, "timestep": 0.05}}
MAGNET = solid(ANTIFERROMAGNET, orbitals=LOW) | {"seed": 1, "stages": [VMC, DMC]}


def given_cell(lattice, atoms, matrix=((1, 0, 0), (0, 1, 0), (0, 0, 1)), **keys):
    atoms = tuple(Atom(symbol, np.array(position, dtype=float)) for symbol, *position in atoms)
    whole = Crystal(np.array(lattice), atoms, np.array(matrix), (0.0, 0.0, 0.0), **keys)
    return GivenCell(whole.system, whole.lattice)


def test_the_sums_are_those_over_all_atoms_of_the_supercell_and_their_images():
    atoms = [["H", 9.0, 0.1, -7.0], ["He", 2.0, 1.0, 1.5]]
    given = given_cell(SKEWED, atoms, [[1, 1, 0], [0, 3, 0], [0, 0, 1]], spin=3)
    system = given.system
    random = np.random.default_rng(0)
    sample = Sample(random.uniform(0.5, 1.5, 40), random.uniform(-9, 9, (40, 9, 3)))
    grid = {"spacing": 0.7, "margin": 0}
    wanted = {"atomic_moments": {"radius": {"H": 2.0, "He": 1.5}}, "spin_density": grid}
    made = build_observables(given, wanted, vmc=True)
    found = {name: one.finish(join_limbs(one.sums(sample))) for name, one in made.items()}
    terms = sample.weights[:, None] * np.repeat([1, -1], [6, 3])
    images = np.array(list(itertools.product(range(-7, 8), repeat=3))) @ system.cell.lattice
    expected = [
        np.einsum("we,wei", terms, np.linalg.norm(offsets, axis=-1) < radius).sum()
        for atom, radius in zip(system.atoms, [2.0, 1.5] * 3, strict=True)
        for offsets in [sample.positions[:, :, None] - atom.position - images]
    ]
    assert found["atomic_moments"] == pytest.approx(np.reshape(expected, (3, 2)).mean(axis=0))
    volumes = 4 / 3 * np.pi * np.diff(np.linspace(0, [2.0, 1.5], 17).T ** 3)
    in_shells = found["radial_spin_density"].reshape(2, -1) * volumes
    assert in_shells.sum(axis=1) == pytest.approx(found["atomic_moments"])
    assert found["spin_density"].mean() * system.cell.volume == pytest.approx(terms.sum())


def test_the_default_spheres_touch():
    side = 7.8811
    given = given_cell(side * FCC, [["Ni", 0, 0, 0], ["O", side / 2, 0, 0]])
    radii = sphere_radii(given, None)
    assert side / 2 - 0.02 < radii["Ni"] + radii["O"] <= side / 2 and 2.2 < radii["Ni"] < 2.7
    assert sphere_radii(given, {"Ni": 2.0}) == radii | {"Ni": 2.0}
    assert sphere_radii(given_cell(5.42 * BCC, [["Fe", 0, 0, 0]]), None) == {"Fe": 2.34}
    with pytest.raises(InputError, match="overlap its own image"):
        sphere_radii(given, 3.0)
    with pytest.raises(InputError, match="no atom is Fe"):
        sphere_radii(given, {"Fe": 2.0})


def test_the_hydrogen_atom_has_its_exact_moment_by_every_estimator(tmp_path):
    observables = {"atomic_moments": {"radius": 1.5}, "spin_density": True, "forward_time": 1}
    longer = {"walkers": 512, "steps": 2000}
    stages = {"vmc": longer}, {"dmc": longer | {"timestep": 0.02}}
    found = run(one_slater_function("H", 1.0), *stages, observables=observables, folder=tmp_path)
    vmc, dmc = (stage["observables"]["atomic_moments"] for stage in found["stages"])
    for one in vmc["vmc"], dmc["mixed"], dmc["pure"]:
        assert_near({key: one[key][0] for key in ("value", "error")}, 1 - 8.5 * np.exp(-3), 0.008)
    assert (tmp_path / "spin_density.s001.pure.cube").exists()


@pytest.fixture(scope="module")
def magnet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("magnet")
    log = io.StringIO()
    return folder, pyqmc_mpi.run(MAGNET, folder, log=log), log.getvalue()


def test_a_magnet_gives_its_moments_unasked(magnet, analyze):
    folder, found, log = magnet
    moments = found["observables"]["atomic_moments"]
    assert moments["atoms"] == ["H1", "H2"] and moments["radius"] == [2.38, 2.38]
    assert moments["estimator"] == "extrapolated" and max(moments["error"]) < 0.1
    assert moments["value"][0] > 0.4 and moments["value"][1] < -0.4
    assert "Moments  Radius" in log
    density, atoms = read_cube_data(folder / "spin_density.s000.vmc.cube")
    assert atoms.get_volume() == pytest.approx((5.5 * Bohr) ** 3, rel=1e-4) and len(atoms) == 2
    middle = len(density) // 2
    around = np.roll(density, 4, axis=(0, 1, 2))
    assert around[:9, :9, :9].sum() > 0 > around[middle:, middle:, middle:][:9, :9, :9].sum()
    assert analyze(folder).code == 0
    page = (folder / "report.html").read_text()
    assert "Spin density about the atoms" in page and "slice of the spin density" in page


def test_three_ranks_and_a_restart_give_the_same_bits(magnet, tmp_path):
    shorter = {"dmc": DMC["dmc"] | {"steps": 100}}
    path = write_input(tmp_path / "in.yaml", MAGNET | {"stages": [VMC, shorter]})
    pyqmc_mpi.run(path, path.with_suffix(".out"))
    write_input(path, MAGNET)
    exits_with(0, 3, program(path))
    assert not differences(magnet[0], path.with_suffix(".out"))


def test_the_defaults_can_be_turned_off_and_are_only_for_a_magnet():
    off = {"observables": {"atomic_moments": False, "spin_density": False}}
    assert "observables" not in run(solid(ANTIFERROMAGNET, orbitals=LOW) | off, VMC)
    odd = crystal(4.225 * BCC, [["Na", 0, 0, 0]], supercell=[3, 1, 1])
    observables = state_of(solid(odd, orbitals={"cutoff": 3})).resolved.observables
    assert observables.atomic_moments is None and observables.spin_density is None
    with pytest.raises(InputError, match="`atomic_moments` is not supported"):
        run(gas(14, 2), VMC, observables={"atomic_moments": True})


def test_a_twist_average_weighs_the_moments(tmp_path, analyze):
    setup = solid(ANTIFERROMAGNET, orbitals=LOW, twists={"grid": [1, 3, 1]}) | {"stages": [VMC]}
    log = io.StringIO()
    found = pyqmc_mpi.run(setup | {"seed": 1}, tmp_path, log=log)
    runs = [pyqmc_mpi.load_results(tmp_path / one["folder"]) for one in found["species"]]
    weights = np.array([one["coefficient"] for one in found["species"]])
    assert sorted(weights) == pytest.approx([1 / 3, 2 / 3])
    values, errors = (
        np.array([one["observables"]["atomic_moments"][key] for one in runs])
        for key in ("value", "error")
    )
    moments = found["observables"]["atomic_moments"]
    assert moments["value"] == pytest.approx(weights @ values)
    assert moments["error"] == pytest.approx(np.sqrt(weights**2 @ errors**2))
    assert "Over all twists" in log.getvalue()
    assert "Over all twists" in analyze(tmp_path).out
    assert "Over all twists" in (tmp_path / "report.html").read_text()


def test_atoms_that_a_rotation_exchanges_share_their_mean():
    rows = [("Ni", 0, 0, 0), ("O", 2, 0, 0), ("O", 0, 2, 0), ("O", 0, 0, 2)]
    atoms = tuple(Atom(symbol, np.array(position, dtype=float)) for symbol, *position in rows)
    cell = System(atoms, 0, 0, Cell(4.0 * np.eye(3)))
    entry = {"value": np.array([2, 0.1, 0.3, 0.8]), "error": np.full(4, 0.1)}
    runs = [dict.fromkeys(("atomic_moments", "radial_spin_density"), entry)]
    mixing = mean_over_equivalents(cell, np.array([2, 0, 0, 1]))
    found = averaged_spin(runs, [1.0], mixing)["atomic_moments"]
    assert found["value"] == pytest.approx([2, 0.2, 0.2, 0.8])
    assert found["error"] == pytest.approx(entry["error"])
