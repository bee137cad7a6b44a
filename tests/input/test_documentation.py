"""The input reference is current, and every example is a valid input."""

import re
import textwrap
from pathlib import Path

import pytest
import yaml

from pyqmc_mpi.input.location import Locations
from pyqmc_mpi.input.schema import AtomInput, Section
from pyqmc_mpi.input.yaml_tree import parse_yaml
from scripts.input_reference import HEADINGS, PAGE, descriptions, renewed

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^ *```ya?ml\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
WATER = "O 0 0 0.1173\nH 0 0.7572 -0.4692\nH 0 -0.7572 -0.4692\n"


def examples():
    for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]:
        text = page.read_text(encoding="utf-8")
        for block in BLOCK.finditer(text):
            line = text.count("\n", 0, block.start()) + 1
            yield pytest.param(textwrap.dedent(block[1]), id=f"{page.name}:{line}")


def completed(fragment):
    """Top-level keys, or a list of stages, with a molecule added where they lack one."""
    data = parse_yaml(fragment, Locations("fragment"))
    data = {"stages": data} if isinstance(data, list) else data
    system = data.setdefault("system", {})
    if "localization" in fragment or "quadrature_points" in fragment:
        system.setdefault("ecp", "ccecp")
    if not system.keys() & {"atoms", "xyz"}:
        system["xyz"] = "water.xyz"
    return yaml.safe_dump(data)


def test_the_reference_is_current():
    current = PAGE.read_text(encoding="utf-8")
    assert current == renewed(current), "run: python scripts/input_reference.py"
    assert current == renewed(current.replace("| `seed` |", "").replace("| Stages |", ""))


def test_every_key_is_described():
    assert set(Section.__subclasses__()) == {*HEADINGS, AtomInput}
    assert all(text for section in HEADINGS for text in descriptions(section).values())


@pytest.mark.parametrize("text", list(examples()))
def test_example_in_the_docs(read, text):
    if text.startswith("# fragment"):
        text = completed(text)
    # Only XYZ files are opened. The stand-in is the file of that name in inputs/, or water.
    for name in re.findall(r"""\bxyz: *["']?([\w./-]+)""", text):
        shipped = ROOT / "inputs" / Path(name).name
        stand_in = shipped.read_text(encoding="utf-8") if shipped.exists() else WATER
        Path(shipped.name).write_text(stand_in, encoding="utf-8")
        text = text.replace(name, shipped.name)
    read(text)
