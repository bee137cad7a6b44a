"""The result files, as other programs read them."""

import h5py
import numpy as np
import pyblock.blocking
import pytest
from pyscf import gto
from pyscf.tools.cubegen import Cube

from pyqmc_mpi import load_results
from pyqmc_mpi.results.files import write_results
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.statistics import reblock

COMPONENTS = {
    "Kinetic": "kinetic",
    "ElecElec": "electron_electron",
    "LocalECP": "electron_nucleus",
    "NonLocalECP": "nonlocal",
    "IonIon": "nuclear_repulsion",
}


@pytest.fixture
def stages(tree, tmp_path):
    """The entries of files written in `tmp_path`, with no step left out."""
    write_results(tmp_path, Summary(tree, 0.0))
    return load_results(tmp_path)["stages"]


def blocks_of(folder, place):
    path = folder / f"qmc.s{place:03d}.scalar.dat"
    return np.genfromtxt(path, names=True), path.read_text().splitlines()[0].split()


def test_the_block_file_has_qmcpacks_layout_and_our_vmc_figures(stages, tmp_path):
    (blocks, header) = blocks_of(tmp_path, 1)
    vmc = stages[1]
    assert header[:5] == ["#", "index", "LocalEnergy", "LocalEnergy_sq", "Kinetic"]
    assert header[-3:] == ["BlockWeight", "BlockCPU", "AcceptRatio"]
    assert blocks["index"].tolist() == list(range(200))
    assert blocks["BlockWeight"].sum() == 811 * 64 and np.ptp(blocks["BlockWeight"]) == 64
    assert blocks["BlockCPU"].sum() == pytest.approx(vmc["core_seconds"])
    mean = {name: np.average(blocks[name], weights=blocks["BlockWeight"]) for name in header[2:]}
    for theirs, ours in COMPONENTS.items():
        assert mean[theirs] == pytest.approx(vmc["components"][ours]["value"], abs=1e-9)
    assert mean["AcceptRatio"] == pytest.approx(vmc["acceptance"])
    variance = mean["LocalEnergy_sq"] - mean["LocalEnergy"] ** 2 + vmc["energy"]["error"] ** 2
    assert variance == pytest.approx(vmc["variance"]["value"], abs=1e-9)
    for parts in list(COMPONENTS), ["Kinetic", "LocalPotential"]:
        assert sum(blocks[name] for name in parts) == pytest.approx(blocks["LocalEnergy"])


def test_the_dmc_blocks_give_the_energy_before_the_population_correction(stages, tmp_path):
    blocks = blocks_of(tmp_path, 3)[0]
    dmc = stages[3]
    plain = dmc["energy"]["value"] - dmc["population_control"]["correction"]["value"]
    mean = np.average(blocks["LocalEnergy"], weights=blocks["BlockWeight"])
    assert mean == pytest.approx(plain, abs=1e-10)


def test_pyblock_finds_our_vmc_energy_and_error_in_the_series(stages, tmp_path):
    with h5py.File(tmp_path / "series.h5") as file:
        assert list(file) == ["s001", "s002", "s003"]
        energies = file["s001/energy"][:]
    assert energies.dtype == np.float64 and len(energies) == 811
    levels = pyblock.blocking.reblock(energies)
    (best,) = pyblock.blocking.find_optimal_block(len(energies), levels)
    ours = reblock(energies)
    assert ours.mean == pytest.approx(float(levels[0].mean), rel=1e-9)
    assert ours.errors[ours.level] == pytest.approx(float(levels[best].std_err), rel=1e-9)
    assert vars(ours.estimate) == pytest.approx(stages[1]["energy"], rel=1e-9)


@pytest.mark.parametrize("discard", [0.0, 0.3])
def test_the_series_weights_give_the_reported_dmc_energy(tree, tmp_path, discard):
    write_results(tmp_path, Summary(tree, discard))
    with h5py.File(tmp_path / "series.h5") as file:
        mean = np.average(file["s003/energy"], weights=file["s003/analysis_weight"])
    assert mean == pytest.approx(load_results(tmp_path)["stages"][3]["energy"]["value"], abs=1e-12)


@pytest.mark.parametrize(
    ("place", "estimator"), [(1, "vmc"), (3, "mixed"), (3, "extrapolated"), (3, "pure")]
)
def test_pyscf_reads_a_cube_that_holds_the_electrons(h2, place, estimator):
    grid = load_results(h2)["stages"][place]["observables"]["density_grid"]
    cube = Cube(gto.M(atom="He"))
    density = cube.read(str(h2 / grid[estimator]["file"]))
    assert list(density.shape) == grid["shape"]
    assert cube.mol.atom_coords() == pytest.approx(np.array([[1, 2, 3], [1.4, 2.8, 4.1]]))
    assert density.sum() * 0.5**3 == pytest.approx(2, abs=2e-3)


def test_iodata_finds_the_density_where_the_molecule_is(h2):
    iodata = pytest.importorskip("iodata")
    data = iodata.load_one(str(h2 / "density.s001.vmc.cube"))
    density = data.cube.data.ravel()
    points = data.cube.origin + np.indices(data.cube.shape).reshape(3, -1).T @ data.cube.axes
    assert data.atnums.tolist() == [1, 1]
    assert density.sum() * np.linalg.det(data.cube.axes) == pytest.approx(2, abs=2e-3)
    # A fifth of a cell, and several times the statistical error.
    centre = np.average(points, axis=0, weights=density)
    assert centre == pytest.approx(data.atcoords.mean(axis=0), abs=0.1)
