"""What a job does about its children: it nests, checks them, and keeps what it has set up."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from pyqmc_mpi import InputError, load_results, run
from pyqmc_mpi.jobs import driver, opening
from pyqmc_mpi.jobs.sharing import Term
from pyqmc_mpi.jobs.sum_plan import SumPlan
from pyqmc_mpi.jobs.sums import Sum
from pyqmc_mpi.runs import preparation
from pyqmc_mpi.statistics import extrapolate
from pyqmc_mpi.storage.checkpoint import layout
from support.cases import diatomic, molecule
from support.forces import bare_hydrogen
from support.harness import contents, run_in_pieces
from support.periodic import gas

VMC = {"vmc": {"walkers": 16, "steps": 40}}
HYDROGEN = molecule(diatomic("H", "H", 1.4), "6-31g", "none")
JOBS = {
    "twists": gas(2, 2, "none", twists={"grid": [2, 2, 2]}) | {"stages": [VMC]},
    "atomization": HYDROGEN | {"compute": "atomization", "stages": [VMC]},
    "balanced": molecule(diatomic("Li", "H", 3), "6-31g", "none")
    | {"compute": "atomization", "accuracy": "high", "stages": [VMC]},
    "excitation": molecule("He", "6-31g", "none")
    | {"compute": "excitation", "states": [{"spin": 2}, {"root": 2}], "stages": [VMC]},
    "geometry": bare_hydrogen(1.6)
    | {"compute": "geometry", "stages": [{"vmc": {"walkers": 64, "target_error": 0.01}}]},
}
JOBS = {name: data | {"seed": 1} for name, data in JOBS.items()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Gives the folder of a finished job, which no test may change."""
    root = tmp_path_factory.mktemp("jobs")

    def folder_of(name):
        if not (root / name).exists():
            run(JOBS[name], root / name)
        return root / name

    return folder_of


def assert_refused_and_unchanged(data, folder, message):
    def files():
        return {path: kept for path, kept in contents(folder).items() if path != Path("run.lock")}

    before = files()
    with pytest.raises(InputError, match=message):
        run(data, folder)
    assert files() == before


@pytest.mark.parametrize("name", ["twists", "atomization", "excitation", "geometry"])
def test_children_without_their_checkpoints_leave_the_answer_as_it_is(finished, tmp_path, name):
    folder = shutil.copytree(finished(name), tmp_path / name)
    for path in folder.glob("*/*/checkpoint*.h5"):
        path.unlink()
    assert_refused_and_unchanged(JOBS[name], folder, "no checkpoint|is gone")


@pytest.mark.parametrize("place", [0, -2, -1])
def test_a_search_does_not_go_on_without_one_of_its_steps(finished, tmp_path, analyze, place):
    folder = shutil.copytree(finished("geometry"), tmp_path / "copy")
    shutil.rmtree(sorted(folder.glob("steps/*"))[place])
    assert_refused_and_unchanged(JOBS["geometry"], folder, "is gone")
    assert "has not finished" in analyze(folder, "--no-report").out


@pytest.mark.parametrize(
    ("name", "other", "child"),
    [
        ("twists", gas(2, 3, "none", twists={"grid": [2, 2, 2]}), "species/twist_2"),
        ("twists", {"seed": 2}, "species/twist_2"),
        ("atomization", molecule(diatomic("H", "H", 1.5), "6-31g", "none"), "species/H2"),
        ("geometry", bare_hydrogen(1.7), "steps/02"),
    ],
)
def test_the_run_of_another_job_is_not_taken_for_a_child(
    finished, tmp_path, analyze, name, other, child
):
    folder = shutil.copytree(finished(name), tmp_path / name)
    run(JOBS[name] | other, tmp_path / "other")
    shutil.rmtree(folder / child)
    shutil.copytree(tmp_path / "other" / child, folder / child)
    assert_refused_and_unchanged(JOBS[name], folder, "a run of another job")
    assert analyze(folder, "--no-report").code == 2


def test_a_job_of_the_first_format_checks_its_children_too(finished, tmp_path):
    stored = Path(__file__).parents[1] / "storage" / "gas_1"
    folder = shutil.copytree(stored / "run", tmp_path / "run")
    shutil.copy(finished("twists") / "species/twist_1/checkpoint.h5", folder / "species/twist_1")
    assert_refused_and_unchanged(stored / "input.yaml", folder, "cannot be mixed.*twist_1")


def test_a_child_that_lacks_the_last_stage_is_taken_up_again(finished, tmp_path):
    folder = shutil.copytree(finished("atomization"), tmp_path / "copy")
    longer = JOBS["atomization"] | {"stages": [VMC, {"dmc": {"walkers": 16, "steps": 40}}]}
    whole = run(longer, folder)
    shutil.rmtree(folder / "species/H2")
    shutil.copytree(finished("atomization") / "species/H2", folder / "species/H2")
    assert run(longer, folder) == whole


@pytest.mark.parametrize("name", ["twists", "atomization", "balanced", "excitation"])
def test_the_set_up_stops_after_each_child_and_keeps_it(finished, tmp_path, monkeypatch, name):
    whole = load_results(finished(name))
    for count in range(1, len(whole["species"]) + 1):
        (tmp_path / "STOP").touch()
        assert run(JOBS[name], tmp_path)["status"] == "stopped"
        assert len(list(tmp_path.glob("species/*/checkpoint.h5"))) == count
    monkeypatch.delattr(preparation, "build_determinants")
    assert run(JOBS[name], tmp_path) == whole


@pytest.mark.parametrize("name", ["atomization", "geometry"])
def test_a_stop_leaves_a_finished_job_finished(finished, tmp_path, name):
    folder = shutil.copytree(finished(name), tmp_path / name)
    (folder / "STOP").touch()
    assert run(JOBS[name], folder) == load_results(finished(name))


@pytest.mark.parametrize("title", ["Twists", "Compression"])
def test_the_checkpoints_that_are_read_grow_as_the_children_do(tmp_path, monkeypatch, title):
    """The job's clock counts the reads, so that it publishes at the same moments every time."""
    read = []
    read_header = layout.read_header
    monkeypatch.setattr(layout, "read_header", lambda path: read.append(path) or read_header(path))
    monkeypatch.setattr(driver, "time", SimpleNamespace(monotonic=lambda: len(read)))
    monkeypatch.setattr(opening, "KINDS", [Compression, *opening.KINDS])

    def reads(count):
        twists = [[0.01 * k, 0, 0] for k in range(count)]
        data = gas(2, 2, "none", twists=twists) | {"title": title, "stages": [VMC]}
        read.clear()
        run(data, tmp_path / str(count))
        return len(read)

    assert reads(12) <= 4.5 * reads(3)


class Compression(Sum[Term]):
    """A kind of job whose children are jobs: the twist average at rs = 2, less that at rs = 3."""

    COMPUTE = "energy"
    FILE = "checkpoint.compression.json"
    PLAN = SumPlan[Term]
    equation = "rs = 3 -> rs = 2"

    @classmethod
    def takes(cls, settings):
        return settings.title == "Compression"

    def find_terms(self, given, whole):
        return [Term(name="3", coefficient=-1), Term(name="2", coefficient=1, is_given=True)]

    def input_of(self, term, shared):
        system = shared.system
        electron_gas = system.electron_gas.model_copy(update={"rs": float(term.name)})
        system = system.model_copy(update={"electron_gas": electron_gas})
        return shared.model_copy(update={"system": system})

    def sums(self):
        return {"the difference": self.plan.terms}

    def answers(self):
        return {"difference": next((total.energy for total in self.totals().values()), None)}

    def describe(self, report):
        report.conclusion = f"Compression: {self.answers()['difference']}"


def test_a_job_of_jobs_runs_resumes_extends_and_reports(tmp_path, monkeypatch, analyze):
    def data(target):
        dmc = {"walkers": 16, "timestep": [0.2, 0.1], "target_error": target}
        twisted = gas(2, 2, "none", twists=[[0, 0, 0], [0.1, 0, 0]])
        return twisted | {"title": "Compression", "seed": 1, "stages": [{"dmc": dmc}]}

    monkeypatch.setattr(opening, "KINDS", [Compression, *opening.KINDS])
    folder = tmp_path / "whole"
    whole = run(data(0.01), folder)
    dilute, dense = (load_results(folder / "runs" / rs)["extrapolations"][0] for rs in "32")
    pairs = list(zip(dense["differences"], dilute["differences"], strict=True))
    values = [one["value"] - other["value"] for one, other in pairs]
    errors = [abs(complex(one["error"], other["error"])) for one, other in pairs]
    assert whole["difference"] == pytest.approx(
        vars(extrapolate([0.2, 0.1], values, errors).estimate)
    )

    pieces, launches = run_in_pieces(data(0.01), tmp_path / "pieces", 150, "difference")
    assert launches > 2 and pieces == whole
    target = 0.7 * whole["difference"]["error"]
    assert run(data(target), folder)["difference"]["error"] <= target
    assert analyze(folder, "--no-report").out.splitlines()[-1].startswith("Compression: ")
    (folder / "runs/2/species/twist_1/checkpoint.h5").unlink()
    (folder / "runs/2/species/twist_1/checkpoint.previous.h5").unlink()
    assert_refused_and_unchanged(data(target), folder, "no checkpoint")
