"""One seed gives the same bits on any number of ranks, for every method, stopped or not."""

import pytest

import pyqmc_mpi
from support.cases import molecule as molecule_in_bohr
from support.harness import differences, drive, records
from support.inputs import HE, LI2, OBSERVABLES, dmc, molecule, run_of, slater_atom, vmc
from support.trial_functions import BENT, CUT_OFF, helium_cluster

WATER = ("O", 0, 0, 0), ("H", 0, 1.43, 1.11), ("H", 0, -1.43, 1.11)
CAS = {"basis": "cc-pvdz", "method": "casscf", "active_space": {"electrons": 2, "orbitals": 4}}
# Split-join seldom changes the population under a good wave function; integer copies often do.
RESTLESS = dmc(branching="integer", timestep=0.1)


def gaussian(system, **orbitals):
    return {"system": system, "wavefunction": {"orbitals": orbitals}}


CASES = {
    "moves": run_of(
        LI2,
        *(vmc(proposal=name, warmup=None) for name in ("spherical", "drift", "cube")),
        *(vmc(proposal=name, moves="all_electrons") for name in ("drift", "cube")),
        dmc(moves="all_electrons", branching="integer"),
        dmc(green_function="plain", node_crossing="allow", timestep=0.02),
        dmc(weight_factor="erf", branch_interval=5, warmup=None),
    ),
    "branching": run_of(
        LI2,
        vmc(),
        *(dmc(branching=name) for name in ("split_join", "integer", "reconfiguration")),
        dmc(branching="none", window=1.0),
        observables=OBSERVABLES,
    ),
    "target error": run_of(
        HE,
        vmc(steps=None, target_error=0.01),
        dmc(timestep=[0.1, 0.05, 0.025], steps=1500, target_error=0.004),
        observables={"moments": True, "forward_time": 8},
    ),
    "control variate": run_of(
        HE, dmc(timestep=[0.2, 0.1], warmup=40, steps=900, target_error=0.003)
    ),
    "default forward time": run_of(
        LI2, dmc(timestep=0.2, warmup=10, steps=200), observables={"dipole": True}
    ),
    "3 walkers": run_of(LI2, vmc(walkers=3), dmc(walkers=3), observables=OBSERVABLES),
    "7 walkers": run_of(HE, vmc(walkers=7), dmc(walkers=[7, 14], timestep=0.2, steps=200)),
    "no down electron": run_of(slater_atom("He", 2, ("1s", 2.0), ("2s", 0.6)), vmc(), RESTLESS),
    "cusps and three-body": run_of(
        gaussian(molecule(("Li", 0, 0, 0), ("H", 0, 0, 3.015)), basis="cc-pvdz"), vmc(), RESTLESS
    ),
    "many determinants": run_of(gaussian(molecule(("Be", 0, 0, 0)), **CAS), vmc(), RESTLESS),
    "T-moves": run_of(
        gaussian(molecule(*WATER, ecp="ccecp"), basis="ccecp-cc-pvdz"),
        vmc(),
        dmc(),
        dmc(branching="integer", localization="locality", steps=20),
        dmc(localization="determinant_locality", steps=20),
        dmc(localization="determinant_tmoves", steps=20),
    ),
    "T-moves of many determinants": run_of(
        gaussian(molecule(*WATER, ecp="ccecp"), **CAS | {"basis": "ccecp-cc-pvdz"}), RESTLESS
    ),
    "cutoffs": run_of(molecule_in_bohr(BENT, "ccecp-cc-pvdz", CUT_OFF, ecp="ccecp"), RESTLESS),
    "forces": run_of(
        gaussian(molecule(*WATER, ecp="ccecp"), basis="ccecp-cc-pvdz"),
        vmc(steps=300),
        dmc(branching="integer", timestep=0.2),
        dmc(branching="none", window=1.0),
        observables={"forces": True, "dipole": True, "forward_time": 2},
    ),
    "forces with cusps and cutoffs": run_of(
        molecule_in_bohr(BENT, CAS, CUT_OFF), vmc(), RESTLESS, observables={"forces": True}
    ),
    "56 electrons": run_of(
        helium_cluster(), dmc(walkers=11, warmup=2, steps=36, timestep=0.1, branching="integer")
    ),
    "two cores": run_of(
        gaussian(molecule(("C", 0, 0, 0), ("O", 0, 0, 2.13), ecp="ccecp"), basis="ccecp-cc-pvdz"),
        vmc(),
        RESTLESS,
    ),
}
# These differ in what the ranks share. The others differ only within a walker's own sweep.
SHARING = "branching", "control variate", "3 walkers", "7 walkers", "T-moves", "forces"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Holds each case's run on one rank."""
    folder = tmp_path_factory.mktemp("ranks")
    for name, settings in CASES.items():
        pyqmc_mpi.run(settings, folder / name)
    return folder


def task(root, name, variant, **keys):
    return {"input": CASES[name], "output": root / f"{name}, {variant}", **keys}


@pytest.mark.parametrize(("ranks", "names"), [(2, SHARING), (3, CASES), (5, SHARING)], ids="235")
def test_the_bits_of_one_rank(root, ranks, names):
    reports = drive(ranks, [task(root, name, ranks) for name in names])
    found = {name: differences(root / name, root / f"{name}, {ranks}") for name in names}
    assert found == {name: [] for name in names}
    migrants = {name: report["migrants"] for name, report in zip(names, reports, strict=True)}
    del migrants["3 walkers"]  # too few to be sure of
    assert min(migrants.values()) > 0, migrants


def test_every_method_resumes_on_other_ranks(root):
    """The Gaussian cases come back from the checkpoint alone, without a second SCF."""
    stops = [
        task(root, name, "stopped", stop=[stage, 0, 31], writer=("parallel", "streamed")[stage % 2])
        for name, settings in CASES.items()
        for stage in range(len(settings["stages"]))
    ]
    assert {report["status"] for report in drive(2, stops)} == {"stopped"}
    for name, settings in CASES.items():
        pyqmc_mpi.run(settings, root / f"{name}, stopped")
    found = {name: differences(root / name, root / f"{name}, stopped") for name in CASES}
    assert found == {name: [] for name in CASES}


def test_a_stop_while_a_target_error_is_pursued(root):
    *_, last = records(root / "target error")
    assert last["goal"] > 900  # past the pilot run, so the stop comes after a plan was made
    (report,) = drive(2, [task(root, "target error", "late", stop=[1, 2, 900])])
    assert report["status"] == "stopped"
    pyqmc_mpi.run(CASES["target error"], root / "target error, late")
    assert differences(root / "target error", root / "target error, late") == []
