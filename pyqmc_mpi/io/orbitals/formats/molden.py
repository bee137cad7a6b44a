"""Molden files.

IOData reads them and corrects each program's normalisation. The text is first rewritten in the
plainest layout, since IOData does not take sp shells, omitted zeros or numbered labels.
"""

import re
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.io.orbitals.formats import iodata_bridge
from pyqmc_mpi.io.orbitals.formats.sample import Sample, read_text
from pyqmc_mpi.io.orbitals.imported import FileFault, Imported, file_atom

NAME = "Molden"
_SPHERICAL_FLAGS = {"5d": "df", "5d7f": "df", "5d10f": "d", "7f": "f", "9g": "gh"}
Lines = list[list[str]]


def recognises(sample: Sample) -> bool:
    return "[molden format]" in sample.text or ("[atoms]" in sample.text and "[gto]" in sample.text)


def read(path: Path) -> Imported:
    sections = _sections(read_text(path))
    if "sto" in sections:
        raise FileFault("its basis is of Slater functions: give them under `slater`")
    if missing := [name for name in ("atoms", "gto", "mo") if len(sections.get(name, [])) < 2]:
        raise ValueError(f"it has no [{missing[0].upper()}] section")
    flags = [flag for flag in _SPHERICAL_FLAGS if flag in sections]
    basis, letters = _basis(sections["gto"][1:])
    spherical = "".join(_SPHERICAL_FLAGS[flag] for flag in flags)
    functions = sum(_size(letter, letter in spherical) for letter in letters)
    lines = ["[Molden Format]", *_atoms(sections["atoms"]), *basis, *(f"[{f}]" for f in flags)]
    lines += _orbitals(sections["mo"][1:], functions)
    imported = iodata_bridge.convert(_load("\n".join(lines) + "\n"))
    return replace(imported, cores=_cores(imported, sections))


def _load(text: str) -> dict[str, Any]:
    """In the first dialect whose orbitals are normalised, allowing next for few printed digits.

    A file in no known dialect is read as it stands, for our own checks to name its fault.
    """
    for threshold in (1e-4, 1e-2):
        try:
            return iodata_bridge.load("molden", text, norm_threshold=threshold)
        except ValueError:
            continue
    return iodata_bridge.load("molden", text, norm_threshold=inf)


def _sections(text: str) -> dict[str, Lines]:
    """Lower-case words by line. A section's first line is what follows its [name]."""
    sections: dict[str, Lines] = {}
    lines: Lines = []
    for line in re.sub(r"(?<=[\d.])d(?=[+-]\d)", "e", text.lower()).splitlines():
        if heading := re.match(r"\s*\[([^\]]*)\](.*)", line):
            lines = sections.setdefault(heading[1].strip(), [])
            lines += [] if lines else [heading[2].split()]
        elif words := line.replace("=", " = ").split():
            lines.append(words)
    return sections


def _atoms(lines: Lines) -> list[str]:
    unit = " ".join(lines[0])
    if not re.search("angs|au|bohr", unit):
        raise FileFault("its [Atoms] line names no unit: add AU or Angs")
    result = [f"[Atoms] {'Angs' if 'angs' in unit else 'AU'}"]
    for label, number, charge, x, y, z in lines[1:]:
        symbol = file_atom(label, float(charge), np.zeros(3))[0].symbol
        result.append(" ".join([symbol, number, charge, x, y, z]))
    return result


def _basis(lines: Lines) -> tuple[list[str], list[str]]:
    """The [GTO] section with each sp shell split in two, and the letter of every shell."""
    letters: list[str] = []
    result, rest = ["[GTO]"], iter(lines)
    for words in rest:
        if words[0].isdigit():
            result += [""] * bool(letters) + [f"{words[0]} 0"]
            continue
        rows = [next(rest) for _ in range(int(words[1]))]
        for column, letter in enumerate(words[0], 1):
            result += [f"{letter} {len(rows)} 1.0", *(f"{row[0]} {row[column]}" for row in rows)]
            letters.append(letter)
    return [*result, "", ""], letters


def _size(letter: str, spherical: bool) -> int:
    degree = "spdfghi".index(letter)
    return 2 * degree + 1 if spherical else (degree + 1) * (degree + 2) // 2


def _orbitals(lines: Lines, functions: int) -> list[str]:
    """The [MO] section with every coefficient written out."""
    orbitals: list[tuple[dict[str, str], dict[int, str]]] = []
    for words in lines:
        if "=" not in words:
            orbitals[-1][1][int(words[0])] = words[1]
            continue
        if not orbitals or orbitals[-1][1] or words[0] in orbitals[-1][0]:
            orbitals.append(({}, {}))
        orbitals[-1][0][words[0]] = words[-1]
    _check_counts([set(values) for _, values in orbitals], functions)
    result = ["[MO]"]
    for labels, values in orbitals:
        result += ["Ene= 0", f"Spin= {labels.get('spin', 'alpha')}", f"Occup= {labels['occup']}"]
        result += [f"{k} {values.get(k, '0')}" for k in range(1, functions + 1)]
    return result


def _check_counts(listed: list[set[int]], functions: int) -> None:
    """Tell omitted zeros from a file that ends early or whose [5D] flags are wrong."""
    counts, highest = [len(own) for own in listed], max(max(own, default=0) for own in listed)
    if highest > functions or (len(counts) > 1 and min(counts) == highest < functions):
        raise FileFault(
            f"its orbitals have {highest} coefficients but its basis has {functions} functions: "
            "check its [5D], [7F] and [9G] lines, which mark spherical functions"
        )
    if len(counts) > 1 and counts[-1] < min(counts[:-1]) == functions:
        raise ValueError(f"its last orbital has {counts[-1]} of {functions} coefficients")


def _cores(imported: Imported, sections: dict[str, Lines]) -> tuple[int, ...]:
    """Core sizes, which programs give in the charge column, under [Core] or under [Pseudo]."""
    cores = list(imported.cores)
    for words in sections.get("core", [])[1:]:
        if entry := re.fullmatch(r"(\d+) ?: ?(\d+)", " ".join(words)):
            cores[int(entry[1]) - 1] = int(entry[2])
    for _, number, charge in (words for words in sections.get("pseudo", []) if len(words) == 3):
        atom = imported.atoms[int(number) - 1]
        cores[int(number) - 1] = 0 if atom.ghost else atom.atomic_number - round(float(charge))
    return tuple(cores)
