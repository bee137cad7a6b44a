"""Excited states as whole runs and jobs: their answers, and stopping and resuming them."""

import io
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

import pyqmc_mpi
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.jobs.kinds.excitation.gaps import level_factor
from pyqmc_mpi.jobs.kinds.excitation.states import SharesOfGaps
from pyqmc_mpi.jobs.opening import read_job
from pyqmc_mpi.results.lower_states import pocket_warnings
from pyqmc_mpi.runs.safeguards import may_add_timestep
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.checkpoint import checksum
from pyqmc_mpi.storage.trial_file import read_trial, trial_to_tree
from support.cases import assert_near, diatomic, molecule
from support.harness import differences, run_in_pieces
from support.launch import python, run_mpi
from support.named_states import cas, pyscf_transitions

LIH = diatomic("Li", "H", 3.0)
BARE = molecule(LIH, cas("casci", 2, 4), "none", False) | {
    "compute": "excitation",
    "states": [{"irrep": "Pi"}, {"root": 2}, {"spin": 2}, {"irrep": "Sigma+", "root": 2}],
    "seed": 1,
    "stages": [{"vmc": {"steps": 8000}}],
}
OPTIMISE = {"optimize": {"samples": 20_000, "iterations": 2, "walkers": 128}}
SECOND_ROOT = molecule("He", {"selection": {"determinants": 50}}, "two_body", root=2) | {"seed": 1}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("excitation") / "bare.out"
    return folder, pyqmc_mpi.run(BARE, folder)


def test_bare_cas_states_have_pyscfs_gaps_dipoles_and_strengths(finished):
    pi, sigma, triplet, again = finished[1]["excitations"]
    gaps, dipoles = pyscf_transitions(LIH, "6-31g", 2, 4, 4)
    sizes = np.linalg.norm(dipoles, axis=1)
    for found, index, axis, components in (sigma, 0, 2, 1), (pi, 1, 0, 2):
        dipole = {key: abs(numbers[axis]) for key, numbers in found["transition_dipole"].items()}
        assert_near(found, gaps[index], 0.01)
        assert_near(dipole, sizes[index], 0.01)
        assert_near(found["overlap"], 0.0, 0.004)
        strength = 2 / 3 * gaps[index] * components * sizes[index] ** 2
        assert_near(found["oscillator_strength"], strength, 0.1 * strength)
    assert [one["label"] for one in (pi, sigma, triplet)] == ["1 1Pi", "2 1Sigma+", "1 3Sigma+"]
    assert (pi["configuration"], sigma["configuration"]) == ("2sigma -> 1pi", "2sigma -> 3sigma")
    assert triplet["oscillator_strength"] == {"value": 0, "error": 0}
    assert again == sigma and len(finished[1]["species"]) == 4


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("S_g", "P_u"),
        ("P_u", "S_g"),
        ("P_u", "D_g"),
        ("P_g", "P_u"),
        ("P_g", "S_u"),
        ("D_g", "P_u"),
        ("P_g", "D_u"),
    ],
)
def test_the_strength_of_an_atom_sums_over_its_levels(before, after):
    """By the Wigner-Eckart theorem, with the vector operator that couples the two levels."""
    momenta = ["SPD".index(name[0]) for name in (before, after)]
    odd, even = momenta if before.endswith("u") else momenta[::-1]
    # The state of the coupled L_even and 1 with L = L_odd, as an eigenvector of L^2.
    operators = [angular_momentum(even), angular_momentum(1)]
    total = [
        np.kron(a, np.eye(3)) + np.kron(np.eye(len(a)), b) for a, b in zip(*operators, strict=True)
    ]
    values, vectors = np.linalg.eigh(sum(part @ part for part in total) + 0.01 * total[2])
    column = np.argmin(abs(values - odd * (odd + 1) - 0.01 * min(odd, 1)))
    of_components = np.sum(abs(vectors[:, column].reshape(-1, 3)[even]) ** 2)
    states = [
        {"angular_momentum": m, "irrep": n} for m, n in zip(momenta, (before, after), strict=True)
    ]
    expected = (2 * odd + 1) / (2 * momenta[0] + 1) / of_components
    assert level_factor(*states, is_atom=True) == pytest.approx(expected)


def angular_momentum(size):
    m = np.arange(-size, size + 1)
    raising = np.diag(np.sqrt(size * (size + 1) - m[:-1] * m[1:]), -1)
    return (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)


def test_stops_and_other_rank_counts_change_no_bit(tmp_path):
    short = BARE | {"states": [{"root": 2}], "stages": [{"vmc": {"steps": 600, "walkers": 50}}]}
    whole = pyqmc_mpi.run(short, tmp_path / "whole")
    (tmp_path / "in.yaml").write_text(yaml.safe_dump(short))
    command = python("-m", "pyqmc_mpi", tmp_path / "in.yaml")
    assert run_mpi(None, [*command, "--check"]).stdout.count("Cost:") == 2
    assert run_mpi(None, [*command, "--prepare"]).returncode == 0
    (tmp_path / "in.out" / "STOP").touch()
    assert run_mpi(2, command).returncode == 75
    done = run_mpi(3, command)
    assert done.returncode == 0, done.stderr
    assert pyqmc_mpi.load_results(tmp_path / "in.out") == whole
    assert pyqmc_mpi.run(tmp_path / "whole" / "input.resolved.yaml", tmp_path / "again") == whole


def test_a_stop_in_a_lower_state_or_in_pure_dmc_changes_no_bit(tmp_path):
    dmc = {"dmc": {"timestep": [0.1, 0.05], "steps": 200, "walkers": 64}}
    data = SECOND_ROOT | {"stages": [OPTIMISE, dmc]}
    log = io.StringIO()
    pyqmc_mpi.run(data, tmp_path / "whole", log=log)
    assert "Optimisation of root 1" in log.getvalue() and "branching none" in log.getvalue()
    assert run_in_pieces(data, tmp_path / "pieces", 150, "energy")[1] > 2
    assert not differences(tmp_path / "whole", tmp_path / "pieces")


@pytest.mark.parametrize(("branching", "helps"), [("split_join", True), ("none", False)])
def test_scatter_among_pockets_gets_no_smaller_time_step(branching, helps):
    records = [Record(2048, timestep, branching) for timestep in (0.04, 0.02, 0.01)]
    assert may_add_timestep(records) == helps


def test_helium_from_one_line(tmp_path, analyze):
    stages = [{"optimize": {"samples": 50_000}}, {"dmc": {"timestep": 0.04, "target_error": 1e-3}}]
    data = molecule("He") | {"compute": "excitation", "seed": 1, "stages": stages}
    results = pyqmc_mpi.run(data | {"states": [{"root": 2}, {"spin": 2}]}, tmp_path)
    singlet, triplet = results["excitations"]
    assert_near(singlet, 0.757750, 1e-3, allowance=1e-3)
    assert_near(triplet, 0.728495, 1e-3)
    assert_near(singlet["overlaps"][0], 0.0, 0.01, allowance=0.02)
    ground, upper = (
        read_trial(tmp_path / "species" / name / "wavefunction.h5") for name in ("1_1S_g", "2_1S_g")
    )
    assert checksum(trial_to_tree(upper.lower[0].trial)) == checksum(trial_to_tree(ground))
    answer = analyze(tmp_path).out.splitlines()[-2]
    assert answer.startswith("Above 1 1S_g: 2 1S_g at 20.") and "eV" in answer
    page = (tmp_path / "report.html").read_text()
    assert answer in page and "1s -&gt; 2s" in page and "Overlap with root 1" in page


def test_the_ground_state_gets_more_effort_the_more_gaps_it_is_in(finished):
    states = read_job(finished[0]).plan.terms
    shares = SharesOfGaps(states, 1e-3**2)
    ground = shares.target(states[0])
    shares.spend(ground)
    shares.spend(5e-4)
    excited = shares.target(states[2])
    assert np.hypot(ground, excited) == pytest.approx(1e-3, rel=1e-5)
    assert (excited / ground) ** 2 == pytest.approx(np.sqrt(3), rel=1e-4)


def test_a_state_below_the_ground_state_is_named(tmp_path):
    data = molecule(diatomic("H", "H", 1.4), cas("casci", 2, 2), "none", spin=2)
    job = {"compute": "excitation", "states": [{"spin": 0}], "stages": [{"vmc": {"steps": 100}}]}
    results = pyqmc_mpi.run(data | job, tmp_path)
    assert results["excitations"][0]["value"] < 0
    assert any(w.startswith("change of order: 1 1Sigma_g+ lies 0.") for w in results["warnings"])


def test_walkers_that_gather_in_one_pocket_are_named():
    """The figures are of helium's 2 1S with branching, in the inner and in the outer pocket."""
    vmc = SimpleNamespace(energy=Estimate(-2.1459, 1e-4), variance=Estimate(0.0049, 0.0))
    inner, outer = (SimpleNamespace(energy=Estimate(value, 2e-4)) for value in (-2.1637, -2.1465))
    assert "nodal pocket" in pocket_warnings(vmc, inner)[0]
    assert pocket_warnings(vmc, outer) == []


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([{"spin": 1}], r"states.*spin 1 is impossible"),
        ([{"spin": 2}, {"irrep": "Sigma+"}], "this is the ground state"),
        ([{"irrep": "B1u"}], "has no irrep B1u"),
    ],
)
def test_a_bad_state_is_refused_and_leaves_no_trace(tmp_path, states, message):
    with pytest.raises(InputError, match=message):
        pyqmc_mpi.run(BARE | {"states": states}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_other_states_cannot_resume_it(finished, tmp_path):
    copy = shutil.copytree(finished[0], tmp_path / "copy")
    assert pyqmc_mpi.run(BARE, copy) == finished[1]
    with pytest.raises(InputError, match="states: the run in"):
        pyqmc_mpi.run(BARE | {"states": [{"spin": 2}]}, copy)
