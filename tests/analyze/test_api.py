"""The public interface is what docs/api.md says, and the examples in the docs run."""

import inspect
import json
import re

import pytest

import pyqmc_mpi
import pyqmc_mpi.ase
import pyqmc_mpi.statistics
from support.launch import ROOT, python, run_mpi

API = (ROOT / "docs/api.md").read_text(encoding="utf-8")


def examples(text):
    return re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def documented(module):
    """The first column of the first table under the module's heading."""
    table = re.search(rf"^## `{module.__name__}`\n.*?((?:^\|[^\n]*\n)+)", API, re.M | re.S)[1]
    return dict(re.findall(r"^\| `(\w+)(\(.*?\))?`", table, re.MULTILINE))


@pytest.mark.parametrize("module", [pyqmc_mpi, pyqmc_mpi.ase, pyqmc_mpi.statistics])
def test_the_public_names_and_their_parameters_are_the_documented_ones(module):
    assert sorted(documented(module)) == sorted(module.__all__)
    for name, call in documented(module).items():
        if inspect.isfunction(function := getattr(module, name)):
            written = re.findall(r"[(,] ?\*?(\w+)", call)
            assert written == list(inspect.signature(function).parameters)


def test_the_examples_of_the_api(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(API):
        if "mpi4py" not in example:
            exec(example, names)
    assert names["results"]["status"] == "finished"
    assert names["results"] == pyqmc_mpi.load_results("h2.out")
    assert names["fit"].estimate.value == pytest.approx(-2.9037)


def test_the_example_of_the_analysis(h2, monkeypatch):
    monkeypatch.chdir(h2.parent)
    (example,) = examples((ROOT / "docs/analysis.md").read_text(encoding="utf-8"))
    exec(example, names := {})
    energy = pyqmc_mpi.load_results(h2)["stages"][2]["energy"]
    assert names["levels"][0].mean == pytest.approx(energy["value"], abs=1e-12)


def test_groups_of_ranks_run_side_by_side(tmp_path, h2):
    """Three ranks make groups of two and one. `h2` has compiled the kernels by now."""
    (example,) = (example for example in examples(API) if "mpi4py" in example)
    keep = "import json; json.dump([settings, results], open(f'{world.rank}.json', 'w'))"
    done = run_mpi(3, python("-c", f"{example}\n{keep}"), cwd=tmp_path, timeout=300)
    assert done.returncode == 0, done.stderr
    first, second, third = (json.loads((tmp_path / f"{k}.json").read_text()) for k in range(3))
    assert first == third and first[1]["energy"] != second[1]["energy"]
    assert first[1] == pyqmc_mpi.load_results(tmp_path / "bond-1.4.out")
    assert pyqmc_mpi.run(first[0], tmp_path / "alone")["energy"] == first[1]["energy"]


def test_a_bad_mapping_names_its_key_and_leaves_nothing(tmp_path):
    with pytest.raises(pyqmc_mpi.InputError, match="sede"):
        pyqmc_mpi.run({"sede": 1, "system": {"units": "bohr", "atoms": "H 0 0 0"}}, tmp_path / "x")
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize("content", [None, b"", b"{", b"\xff", b"[1]", b"3", b"{}"])
def test_load_results_explains_a_bad_file(tmp_path, content):
    if content is not None:
        (tmp_path / "results.json").write_bytes(content)
    with pytest.raises(pyqmc_mpi.InputError, match=r"results\.json"):
        pyqmc_mpi.load_results(tmp_path)
