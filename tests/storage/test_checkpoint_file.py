"""Checkpoints on one rank: the tree, damage, rotation and the format version."""

import shutil
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.storage.atomic import replacing
from pyqmc_mpi.storage.checkpoint import (
    load_checkpoint,
    peek_checkpoint,
    read_tree,
    save_checkpoint,
    write_tree,
)
from pyqmc_mpi.storage.checkpoint.layout import partial_checksum
from support.launch import python, run_mpi
from support.scenarios import load_step, rows, save_step

# tests/storage/format_1.h5 holds this tree and rows(range(3)); neither may ever change.
TREE = {
    "z first": [True, 1, 1.0, -0.0, 5e-324, 0.1, -(2**130), None, "", "é\0\n", [], {}, [[2]]],
    "not finite": [float("-inf"), struct.unpack(">d", bytes.fromhex("fff8000000000123"))[0]],
    "a/b": {"": np.array(2.5), ".": np.zeros((0, 3)), "$array": "x", "%": np.array([True])},
    "stages": [
        {"sums": np.array([2**64 - 1], dtype=np.uint64), "e": np.arange(6.0).reshape(2, 3).T},
        {"c": np.array([1j], dtype=np.complex64), "n": np.array([-3], dtype=np.int8)},
    ],
}


def exactly(value):
    """`value` in a form whose equality also compares types, order and bits."""
    if isinstance(value, dict):
        return "dict", [(key, exactly(item)) for key, item in value.items()]
    if isinstance(value, list):
        return [exactly(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return type(value), struct.pack("d", value) if isinstance(value, float) else value


@pytest.fixture
def world():
    return World()


@pytest.fixture
def current(world, tmp_path) -> Path:
    """The newest checkpoint, of step 2, beside that of step 1."""
    for step in 1, 2:
        save_step(world, tmp_path, step, 4)
    return tmp_path / "checkpoint.h5"


def test_a_tree_keeps_types_order_and_bits_in_a_plain_file(tmp_path):
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        write_tree(file, TREE)
    with h5py.File(tmp_path / "plain.h5") as file:
        assert exactly(read_tree(file)) == exactly(TREE)
        assert file["stages/0/e"].shape == (3, 2)


@pytest.mark.parametrize("value", [object(), np.array([None]), {1: 2}, b"bytes"])
def test_what_would_need_a_pickle_is_refused(tmp_path, value):
    with h5py.File(tmp_path / "plain.h5", "w") as file, pytest.raises(TypeError, match="cannot"):
        write_tree(file, {"value": value})


def test_a_file_of_format_1_always_loads(world, tmp_path):
    shutil.copy(Path(__file__).with_name("format_1.h5"), tmp_path / "checkpoint.h5")
    loaded = load_checkpoint(world, tmp_path)
    assert exactly([loaded.tree, loaded.walkers]) == exactly([TREE, rows(range(3))])
    assert loaded.notes == ()


def test_a_later_format_is_refused_rather_than_passed_over(world, current):
    with h5py.File(current, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(RunError, match=r"format 99.*newer"):
        load_checkpoint(world, current.parent)


def test_a_folder_without_a_checkpoint_gives_none(world, tmp_path):
    assert load_checkpoint(world, tmp_path) is None
    assert peek_checkpoint(tmp_path / "absent") is None


def test_the_checksum_sees_rows_change_places():
    walkers = rows(range(4))
    assert partial_checksum(walkers, 0) != partial_checksum(walkers[[1, 0, 2, 3]], 0)


def test_a_flipped_bit_anywhere_is_noticed_or_harmless(world, current):
    intact = current.read_bytes()
    steps = []
    for position in range(0, len(intact), 23):
        data = bytearray(intact)
        data[position] ^= 1 << position % 8
        current.write_bytes(data)
        steps.append(load_step(world, current.parent))
        assert peek_checkpoint(current.parent) in [{"step": n, "total": 4} for n in (1, 2)]
    assert steps.count(1) > len(steps) / 2  # a bit of padding leaves step 2 in use


def test_an_edited_series_is_noticed(world, tmp_path):
    save_checkpoint(world, tmp_path, {"series": np.zeros(5)}, rows(range(1)))
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
        file["tree/series"][3] = 1e-300
    with pytest.raises(RunError, match=r"checksum.*--fresh"):
        load_checkpoint(world, tmp_path)


@pytest.mark.parametrize("kept", [None, 0, 100, -8])
def test_a_lost_or_truncated_checkpoint_falls_back_and_is_not_rotated(world, current, kept):
    if kept is None:
        current.unlink()
    else:
        current.write_bytes(current.read_bytes()[:kept])
    (note,) = load_checkpoint(world, current.parent).notes
    assert "falling back to checkpoint.previous.h5" in note
    save_step(world, current.parent, 3, 4)
    assert load_step(world, current.parent) == 3
    current.unlink()
    assert load_step(world, current.parent) == 1


def test_a_file_with_damaged_walkers_is_not_rotated(world, current):
    with h5py.File(current, "r+") as file:
        file["walkers"][0, 0] = 0.0
    save_step(world, current.parent, 3, 4)
    current.unlink()
    assert load_step(world, current.parent) == 1


def test_a_folder_may_have_a_colon_in_its_name(world, tmp_path):
    (tmp_path / "12:30").mkdir()
    save_step(world, tmp_path / "12:30", 1, 4)
    assert load_step(world, tmp_path / "12:30") == 1


def test_peeking_does_not_load_mpi(current):
    code = (
        "import sys, pathlib; from pyqmc_mpi.storage.checkpoint import peek_checkpoint;"
        "print(peek_checkpoint(pathlib.Path())['step'], 'mpi4py' in sys.modules)"
    )
    assert run_mpi(None, python("-c", code), cwd=current.parent).stdout == "2 False\n"


def test_replacing_is_all_or_nothing(tmp_path):
    def write(text, divisor):
        with replacing(tmp_path / "results.json") as temporary:
            temporary.write_text(text)
            return 1 / divisor

    write("whole", 1)
    with pytest.raises(ZeroDivisionError):
        write("half", 0)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("results.json", "whole")]
