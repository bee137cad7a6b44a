"""Any input is either valid, and then survives being written out, or gets a located message."""

import json
import re

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import dump_input, input_yaml, read_input

# `read` overwrites its one file, so examples can share it.
QUICK = settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
VALID = [
    """\
title: "1e3 é: #"
seed: 3
system:
  units: angstrom
  atoms: [[Li, 0, 0, 0.1], [H, 0, 0, 1.7], [X-He, 1, 1, 1]]
  ecp: {Li: {file: li.ecp}, H: ccecp}
wavefunction:
  orbitals: {basis: {Li: a, H: b}, method: casscf, active_space: {electrons: 2, orbitals: 4}}
  jastrow: {electron_electron: {order: 2}, electron_nucleus: {scale: 0.3}}
quadrature_points: 12
observables: {dipole: true, origin: [0, 0, 1], density_grid: true, density_at: [[0, 0, 0]]}
stages:
  - optimize: {parameters: [jastrow, csf], method: reconfiguration}
  - vmc: {moves: all_electrons, step_size: 0.1}
  - dmc: {timestep: [0.02, 0.01], branching: none, window: 2, localization: locality}
  - dmc: {walkers: [8, 16], timestep: 1e-5, branch_interval: 2}
walltime: 1-00:00:00
""",
    """\
system:
  units: bohr
  atoms: |
    2
    comment
    H 0 0 0
    H 0 0 1.4
wavefunction:
  orbitals:
    slater:
      functions: [{type: 1s, zeta: 1.2}, {atom: 2, type: 4f-3, zeta: 1.2}]
      up: &rows [[1, 0.1]]
      down: *rows
stages: [optimize: {parameters: exponents}, vmc, dmc]
""",
    "wavefunction: {orbitals: {file: ion.molden, threshold: 0}}\nsystem: {ecp: ccecp, spin: 1}\n",
    "wavefunction: {file: wavefunction.h5}\nsystem: {charge: 1}\ntarget_error: 1e-4\n",
    'start_from: "old\\_run"\nstages: [optimize: {parameters: [exponents, csf]}]\n',
]
TOKENS = re.compile(r"[\w.+-]+|\W")
WORDS = sorted({*TOKENS.findall("".join(VALID)), "null", "<<", "!", "?", "1e999", "-1", "---", ""})
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters())
DATA = st.recursive(
    SCALARS | st.sampled_from(WORDS),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=5,
)


def assert_round_trip(read, original):
    assert read_input(json.loads(json.dumps(dump_input(original)))).settings == original
    assert read(input_yaml(original)).settings == original


def assert_valid_or_located(read, reader, content, start):
    try:
        original = reader(content).settings
    except InputError as error:
        message = str(error)
    else:
        assert_round_trip(read, original)
        return
    assert re.match(start, message)


def slots(data):
    """Every (container, key) in nested data."""
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            yield data, key
            yield from slots(data[key])


@pytest.mark.parametrize("text", VALID, ids=range(len(VALID)))
def test_round_trip(read, text):
    assert_round_trip(read, read(text).settings)


def test_the_dump_holds_defaults_but_does_not_invent_a_charge(read):
    assert dump_input(read(VALID[1]).settings)["stages"][2]["dmc"]["walkers"] == 1024
    assert dump_input(read(VALID[1]).settings)["system"]["charge"] == 0
    assert "charge" not in dump_input(read(VALID[2]).settings)["system"]


@QUICK
@given(st.binary() | st.text() | st.lists(st.sampled_from(WORDS)).map("".join))
def test_any_file(read, content):
    assert_valid_or_located(read, read, content, r"in\.yaml(:\d+: | is not a text file)")


@QUICK
@given(st.sampled_from(VALID), st.data())
def test_edited_text(read, text, data):
    tokens = TOKENS.findall(text)
    for _ in range(data.draw(st.integers(1, 3))):
        tokens[data.draw(st.integers(0, len(tokens) - 1))] = data.draw(st.sampled_from(WORDS))
    assert_valid_or_located(read, read, "".join(tokens), r"in\.yaml:\d+: ")


@QUICK
@given(st.sampled_from(VALID), st.data(), DATA)
def test_any_value_under_any_key(read, text, data, value):
    mapping = yaml.safe_load(text)
    places = list(slots(mapping))
    container, key = places[data.draw(st.integers(0, len(places) - 1))]
    container[key] = value
    assert_valid_or_located(read, read_input, mapping, r"input: \S+")


@QUICK
@given(st.lists(st.sampled_from([*"\n\n  ,;#012", "H ", "x-o ", "1.5 ", "He 0 0 3\n"])))
def test_any_xyz_file(read, tmp_path, parts):
    (tmp_path / "a.xyz").write_text("".join(parts))
    assert_valid_or_located(read, read, "system: {xyz: a.xyz}", r"in\.yaml:1: system")
