"""Reading an input from text, the way that a user's file is read."""

import pytest

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import read_input


@pytest.fixture
def read(tmp_path, monkeypatch):
    """`read(content)` saves text or bytes as in.yaml in the working folder, and reads that."""
    monkeypatch.chdir(tmp_path)

    def run(content):
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / "in.yaml").write_bytes(data)
        return read_input("in.yaml")

    return run


@pytest.fixture
def refusal(read):
    """`refusal(content)` is the message with which that input is refused."""

    def run(content):
        with pytest.raises(InputError) as caught:
            read(content)
        return str(caught.value)

    return run
