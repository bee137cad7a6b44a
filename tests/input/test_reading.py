"""Valid inputs, in all the forms that people write them."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import parse_duration, read_input, yaml_tree
from pyqmc_mpi.input.compute import JOB_KINDS, JobKind
from pyqmc_mpi.input.schema import DmcStage, Histogram, OptimizeStage, PairTerm, VmcStage

HE = "system: {units: bohr, atoms: [[He, 0, 0, 0]]}\n"
CLEAN = """\
# Ångström is not used here
seed: 7
system:
  units: bohr
  atoms:
    - [H, 0, 0, 0]
    - [H, 0, 0, 1.4]
stages:
  - vmc: {steps: 100}
  - dmc:
      timestep: 0.01
"""
SAVED = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 mark": CLEAN.encode("utf-16"),
    "utf-16-le": CLEAN.encode("utf-16-le"),
    "utf-16-be": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": CLEAN.encode("latin-1"),
    "odd bytes in a comment": b"# \x81\x85\x9d\n" + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank lines": CLEAN.replace("\n", "\n \t\n"),
    "tabs after keys": CLEAN.replace(": ", ":\t"),
    "no-break spaces": CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
    "code fence": f"```yaml\n{CLEAN}```\n",
    "document markers": f"---\n{CLEAN}---\n",
    "capitals": CLEAN.replace("bohr", "Bohr").replace("vmc", "VMC"),
    "quoted numbers": CLEAN.replace("100", '"100"'),
    "fortran": CLEAN.replace("0.01", "1.0D-2"),
}


@pytest.mark.parametrize("parser", [yaml_tree._PARSER, yaml.BaseLoader])
@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_equal_the_clean_file(read, monkeypatch, form, parser):
    clean = read(CLEAN).settings
    monkeypatch.setattr(yaml_tree, "_PARSER", parser)
    source = read(SAVED[form])
    assert source.settings == clean
    assert source.warnings == ()


def test_latin_1_in_a_value_is_never_guessed(read, refusal):
    source = read(f"{HE}title: é ".encode() + "ö".encode("latin-1"))
    assert source.settings.title == "é \N{REPLACEMENT CHARACTER}"
    assert "Save the file as UTF-8" in source.warnings[0]
    message = refusal("seed: 1\nsystem: {xyz: café.xyz}".encode("latin-1"))
    assert message == "in.yaml:2: system.xyz: this is not Unicode. Save the file as UTF-8."


def test_a_row_of_the_table_makes_a_value_of_compute(read, refusal, monkeypatch):
    assert "Choose from: energy, " in refusal(HE + "compute: polarisation")
    monkeypatch.setitem(JOB_KINDS, "polarization", JobKind(needs_diffuse=True))
    settings = read(HE + "compute: polarisation").settings
    assert settings.compute == "polarization" and settings.wavefunction.orbitals.diffuse
    gas = "system: {electron_gas: {electrons: 14, rs: 1}}\n"
    assert "not supported in a cell" in refusal(gas + "compute: polarization")
    assert "Did you mean `energy`?" in refusal(gas + "compute: enrgy")


def test_yaml_traps_are_read_as_meant(read):
    settings = read(
        "title: NO\nseed: 010\nwalltime: 12:30:00\ncheckpoint_interval: 10:00\n"
        "system: {units: bohr, atoms: [[No, 0, 0, 0]]}\n"
        "stages: [{dmc: {timestep: 1e-3, steps: 1e5}}]"
    ).settings
    assert (settings.title, settings.seed, settings.system.atoms[0].symbol) == ("NO", 10, "No")
    assert (settings.walltime, settings.checkpoint_interval) == (45000, 600)
    assert settings.stages == [DmcStage(timestep=0.001, steps=100000)]
    assert type(settings.stages[0].steps) is int


def test_the_largest_seed_is_not_rounded(read):
    assert read(f"{HE}seed: {2**63 - 1}").settings.seed == 2**63 - 1


def test_a_stage_with_defaults_has_three_spellings(read):
    stages = read(HE + "stages:\n- optimize: {}\n- optimize:\n- optimize\n").settings.stages
    assert stages == [OptimizeStage()] * 3


def test_sections_are_switched_on_and_off(read):
    settings = read(
        HE + "observables: {radial_density: true, pair_density: no, density_grid: null}\n"
        "wavefunction:\n  jastrow:\n    electron_electron:\n"
    ).settings
    assert settings.observables.radial_density == Histogram()
    assert settings.observables.pair_density is settings.observables.density_grid is None
    assert settings.wavefunction.jastrow.electron_electron == PairTerm()
    assert settings.wavefunction.jastrow.electron_nucleus is None


def test_anchors_and_merges(read):
    stages = read(HE + "stages:\n- vmc: &a {walkers: 8, steps: 5}\n- vmc: {<<: *a, steps: 6}")
    assert stages.settings.stages == [VmcStage(walkers=8, steps=5), VmcStage(walkers=8, steps=6)]


def test_all_electron_moves_default_to_drift(read):
    (stage,) = read(HE + "stages: [vmc: {moves: all_electrons}]").settings.stages
    assert stage.proposal == "drift"
    assert stage.model_fields_set == {"moves"}


def test_paths_start_from_the_input_and_given_keys_are_remembered(tmp_path):
    (tmp_path / "h.xyz").write_text("H 0 0 0")
    path = tmp_path / "in.yaml"
    path.write_text(
        "system: {xyz: h.xyz, ecp: {h: {file: ../h.ecp}}}\n"
        "wavefunction: {orbitals: {file: ~/h.molden}}"
    )
    settings = read_input(path).settings
    assert settings.system.ecp["H"].file == tmp_path.resolve().parent / "h.ecp"
    assert settings.wavefunction.orbitals.file == Path.home().resolve() / "h.molden"
    assert settings.model_fields_set == {"system", "wavefunction"}
    assert settings.system.model_fields_set == {"xyz", "ecp"}


def test_a_mapping_may_hold_paths_and_arrays(read):
    atoms = [("H", np.zeros(3)), (np.int64(1), 0, 0, np.float64(1.4))]
    source = read_input(
        {"system": {"units": "bohr", "atoms": atoms}, "start_from": Path("old"), "seed": None}
    )
    assert source.settings.system == read(CLEAN).settings.system
    assert source.settings.start_from == Path.cwd() / "old"
    assert read(source.text).settings == source.settings


def test_later_errors_are_located_also_after_pickling(read):
    source = pickle.loads(pickle.dumps(read(CLEAN)))
    assert source.text == CLEAN
    error = source.locate(InputError("too long.", key=("stages", 1, "dmc", "timestep")))
    assert str(error) == "in.yaml:11: stages[1].dmc.timestep: too long."
    assert str(source.locate(pickle.loads(pickle.dumps(error)))) == str(error)
    absent = source.locate(InputError("odd.", key=("system", "spin")))
    assert str(absent) == "in.yaml:3: system.spin: odd."


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        (2.5, 2.5),
        ("05:30", 330),
        ("120:00", 7200),
        ("48:00:01", 172801),
        ("1-12", 129600),
        ("1-12:30", 131400),
        ("1-12:30:05", 131405),
        ("90s", 90),
        ("30m", 1800),
        ("1.5 h", 5400),
        ("1h30min", 5400),
        ("2 days", 172800),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "soon", "-5", "1:75", "1:75:00", "1:2:3:4", "nan", True])
def test_bad_durations(text):
    with pytest.raises(InputError, match="time") as caught:
        parse_duration(text)
    assert isinstance(caught.value, ValueError)


def test_nothing_slow_is_imported():
    code = "import sys, pyqmc_mpi.input; print(*sys.modules)"
    root = Path(__file__).parents[2]
    modules = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=root).split()
    assert "pydantic" in modules
    assert not {"mpi4py", "pyscf", "numba", "scipy", "h5py"} & set(modules)
