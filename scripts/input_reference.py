"""Renews the tables of keys and of limits in docs/input.md: python scripts/input_reference.py"""

import ast
import re
from collections.abc import Iterator
from inspect import getdoc, getsource
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from pyqmc_mpi.formats import limits
from pyqmc_mpi.input import schema
from pyqmc_mpi.input.compute import JOB_KINDS

PAGE = Path(__file__).parents[1] / "docs/input.md"
HEADINGS: dict[type[schema.Section], str] = {
    schema.Input: "Top level",
    schema.SystemInput: "system",
    schema.EcpFile: "ECP file",
    schema.ElectronGas: "electron_gas",
    schema.TwistGrid: "Twist grid",
    schema.StateInput: "State",
    schema.WavefunctionInput: "wavefunction",
    schema.OrbitalsInput: "orbitals",
    schema.ActiveSpace: "active_space",
    schema.Selection: "selection",
    schema.SlaterOrbitals: "slater",
    schema.SlaterFunction: "Slater function",
    schema.JastrowTerms: "Jastrow terms",
    schema.PairTerm: "Pair term",
    schema.ElectronNucleusTerm: "Nucleus term",
    schema.ThreeBodyTerm: "Three-body term",
    schema.FactorizedTerm: "Factorized term",
    schema.LongRangeTerm: "Long-range term",
    schema.OptimizeStage: "optimize",
    schema.VmcStage: "vmc",
    schema.DmcStage: "dmc",
    schema.ObservablesInput: "observables",
    schema.Histogram: "Histogram",
    schema.DensityGrid: "Grid",
    schema.Spheres: "Spheres",
}
_TYPE_NAMES = {
    int: "integer",
    float: "number",
    bool: "true or false",
    str: "text",
    Path: "path",
    tuple: "[x, y, z]",
    dict: "mapping",
    schema.AtomInput: "[atom](#atoms)",
}
_BOUNDS = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}
_LIMITS = f"""\
| Quantity | Maximum |
|---|---|
| Size of an input or geometry file | {limits.MAX_FILE_BYTES // 1024**2} MiB |
| Levels of nesting in the YAML | {limits.MAX_NESTING} |
| YAML aliases | {limits.MAX_ALIASES:,} |
| Values, after aliases are expanded | {limits.MAX_VALUES:,} |
| Atoms, in any format | {limits.MAX_ATOMS:,} |
| Symmetry operations in a CIF | {limits.MAX_OPERATIONS:,} |
| Electrons, including those that pseudopotentials replace | {limits.MAX_ELECTRONS:,} |
| Absolute value of a coordinate | {limits.MAX_COORDINATE:,.0f} bohr |
| Stages | {limits.MAX_STAGES:,} |
| Walkers | {limits.MAX_WALKERS:,} |
| Steps | {limits.MAX_STEPS:,} |"""


def renewed(page: str) -> str:
    """With the sections Keys and Limits written afresh."""
    bodies = {
        "Keys": "\n\n".join("\n".join(_table(section)) for section in HEADINGS),
        "Limits": _LIMITS,
    }
    written = r"^## (Keys|Limits)\n.*?(?=\n^## |\Z)"
    return re.sub(written, lambda m: f"## {m[1]}\n\n{bodies[m[1]]}\n", page, flags=re.M | re.S)


def descriptions(section: type[schema.Section]) -> dict[str, str | None]:
    """By key: the string below it, or else the `description` that it shares with other keys."""
    found = {name: field.description for name, field in section.model_fields.items()}
    (definition,) = ast.parse(getsource(section)).body
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=text)):
                found[name] = " ".join(text.split())
    return found


def _table(section: type[schema.Section]) -> Iterator[str]:
    yield f"### {HEADINGS[section]}\n\n{getdoc(section)}\n"
    yield "| Key | Value | Default | Meaning |\n|---|---|---|---|"
    for name, description in descriptions(section).items():
        field = section.model_fields[name]
        annotation = Literal[*JOB_KINDS] if name == "compute" else field.annotation
        meaning, _, chosen = str(description).partition(" Default: ")
        default = chosen.removesuffix(".") or _default(field)
        yield f"| `{name}` | {_value(annotation, field.metadata)} | {default} | {meaning} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default in (None, "") or isinstance(field.default, schema.Section):
        return ""
    return "`" + str(field.default).lower().replace("'", "") + "`"


def _value(annotation: Any, metadata: list[Any]) -> str:
    """A type in words, with its bounds."""
    origin = get_origin(annotation)
    members = get_args(annotation)
    if origin is Annotated:
        return _value(members[0], [*metadata, *members[1:]])
    if origin in (Union, UnionType):
        one, *others = (_value(member, []) for member in members if member is not NoneType)
        return "; or ".join([one, *(other.replace(f"list of {one}", "a list") for other in others)])
    if origin is Literal:
        return ", ".join(f"`{member}`" for member in members)
    if origin is list:
        return "list of " + _value(members[0], []).replace("; or", ",")
    if heading := HEADINGS.get(annotation):
        return f"[{heading}](#{heading.lower().replace(' ', '-')})"
    return ", ".join([_TYPE_NAMES[origin or annotation], *_bounds(metadata)])


def _bounds(metadata: list[Any]) -> Iterator[str]:
    constraints = [rule for item in metadata for rule in getattr(item, "metadata", [item])]
    for name, words in _BOUNDS.items():
        for bound in (getattr(rule, name) for rule in constraints if hasattr(rule, name)):
            short = f"{bound:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
            yield f"{words} {short if float(short) == bound else bound}"


if __name__ == "__main__":
    PAGE.write_text(renewed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
