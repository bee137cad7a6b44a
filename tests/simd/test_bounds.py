"""With PYQMC_MPI_CHECK_BOUNDS=1 a stray index is an error, and no kernel has one."""

import os
import re
from pathlib import Path

from support.launch import ROOT, python, run_mpi

CHECKED = {
    "PYQMC_MPI_CHECK_BOUNDS": "1",
    "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]),
}
STRAY = """
import numpy as np
from pyqmc_mpi.simd import Bundle, FloatTable, kernel, method

@kernel
def mark(table, row, column):
    table[row][column] = 1.0

class Writer(Bundle):
    @method
    def inner(self, table: FloatTable, row: int, column: int) -> None:
        mark(table, row, column)

    @method
    def write(self, table: FloatTable, row: int, column: int) -> None:
        self.inner(table, row, column)

table = np.zeros((2, 3))
for place in (1, 2), (0, 3), (2, 0), (1, -1):
    try:
        Writer().write(table, *place)
    except IndexError as error:
        print(error)
print(table.sum())
"""


def test_a_stray_index_is_named_and_writes_nothing(tmp_path):
    script = tmp_path / "stray.py"
    script.write_text(STRAY)
    done = run_mpi(None, python(script), env=CHECKED)
    assert done.stdout.splitlines() == [
        "in __main__.mark, axis 0 of a View(float64, 1) has length 3, and index 3",
        "in __main__.mark, axis 0 of a View(float64, 2) has length 2, and index 2",
        "in __main__.mark, axis 0 of a View(float64, 1) has length 3, and index -1",
        "1.0",
    ], done.stderr


def test_the_example_for_contributors_does_what_its_page_says(tmp_path):
    page = (ROOT / "docs/kernels.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    script = tmp_path / "screened.py"
    script.write_text(example)
    assert float(run_mpi(None, python(script)).stdout) < 1e-14
    script.write_text(example.replace("len(self.positions)", "len(self.positions) + 1"))
    assert run_mpi(None, python(script), env=CHECKED).stderr.splitlines()[-1] in page


def test_every_kernel_stays_within_its_arrays():
    unoptimised = CHECKED | {"NUMBA_OPT": "0"}  # nearly all of its time is compilation
    script = Path(__file__).with_name("checked_pass.py")
    done = run_mpi(None, python(script), env=unoptimised, timeout=900)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == [], "these kernels were not run"
