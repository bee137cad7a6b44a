"""Molden files.

IOData reads them. The text is first rewritten in the plainest layout, since IOData does not take
sp shells, omitted zeros or numbered labels. Its corrections for each program's normalisation are
turned off, since it tries them only one at a time.
"""

import re
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.formats.orbitals import iodata_bridge
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, file_atom, periodic_fault
from pyqmc_mpi.formats.orbitals.file_start import FileStart, read_text
from pyqmc_mpi.formats.orbitals.molden_dialects import in_standard_dialect
from pyqmc_mpi.meanfield.basis.gaussians import HIGHEST_MOMENTUM

NAME = "Molden"
_LETTERS = "spdfghik"
_BEYOND_G = _LETTERS[HIGHEST_MOMENTUM + 1 :]
_SPHERICAL_FLAGS = {"5d": "df", "5d7f": "df", "5d10f": "d", "7f": "f", "9g": "g" + _BEYOND_G}
Lines = list[list[str]]


class _Orbital(NamedTuple):
    """The entries such as `occup`, and the coefficients by the number of their function."""

    labels: dict[str, str]
    coefficients: dict[int, str]


def recognises(start: FileStart) -> bool:
    return "[molden format]" in start.text or ("[atoms]" in start.text and "[gto]" in start.text)


def read(path: Path) -> OrbitalFile:
    sections = _sections(read_text(path))
    _check_sections(sections)
    basis, letters = _basis(sections["gto"][1:])
    orbitals = _orbitals(sections["mo"][1:])
    spherical = _spherical_letters(sections, letters, orbitals)
    functions = [letter for letter in letters for _ in range(_size(letter, letter in spherical))]
    _check_counts([set(orbital.coefficients) for orbital in orbitals], len(functions))
    kept = [number for number, letter in enumerate(functions, 1) if letter not in _BEYOND_G]
    flags = [
        f"[{flag}]" for flag in ("5d10f", "7f", "9g") if _SPHERICAL_FLAGS[flag][0] in spherical
    ]
    lines = ["[Molden Format]", *_atoms(sections["atoms"]), *basis, *flags]
    lines += _orbital_lines(orbitals, kept)
    data = iodata_bridge.load("molden", "\n".join(lines) + "\n", norm_threshold=inf)
    content = iodata_bridge.convert(data)
    lacking = len(kept) < len(functions) or _lacks_high_momenta(content, sections)
    content = replace(content, cores=_cores(content, sections), lacks_high_momenta=lacking)
    return in_standard_dialect(content)


def _check_sections(sections: dict[str, Lines]) -> None:
    if "sto" in sections:
        raise FileFault("its basis is of Slater functions: give them under `slater`")
    for name in sections.keys() & {"cell", "cellaxes", "lattice", "spacegroup"}:
        if any(re.search("[1-9]", word) for words in sections[name] for word in words):
            raise periodic_fault(f"it has a [{name.capitalize()}] section")
    if missing := [name for name in ("atoms", "gto", "mo") if len(sections.get(name, [])) < 2]:
        raise ValueError(f"it has no [{missing[0].upper()}] section")


def _lacks_high_momenta(content: OrbitalFile, sections: dict[str, Lines]) -> bool:
    """PySCF leaves out functions beyond g without a word, and keeps every orbital.

    So there are more orbitals than functions. Where it wrote only some orbitals, any basis that
    reaches g may have gone further.
    """
    if any(orbitals.any(axis=0).sum() > len(orbitals) for orbitals in content.orbitals):
        return True
    by_pyscf = any("pyscf" in words for words in sections.get("molden format", []))
    has_g = any(shell.momentum == HIGHEST_MOMENTUM for shell in content.contractions)
    only_some_orbitals = any(orbitals.shape[1] < len(orbitals) for orbitals in content.orbitals)
    return by_pyscf and has_g and only_some_orbitals


def _sections(text: str) -> dict[str, Lines]:
    """Lower-case words by line. A section's first line is what follows its [name]."""
    sections: dict[str, Lines] = {}
    lines: Lines = []
    for line in re.sub(r"(?<=[\d.])d(?=[+-]\d|\d+\s)", "e", text.lower()).splitlines():
        if heading := re.match(r"\s*\[([^\]]*)\](.*)", line):
            lines = sections.setdefault(heading[1].strip(), [])
            if not lines:
                lines.append(heading[2].split())
        elif (words := line.replace("=", " = ").split()) and not _is_remark(words):
            lines.append(words)
    return sections


def _is_remark(words: list[str]) -> bool:
    return words[0][0] in "#!" or words[0] in ("end", "$end")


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
    """The [GTO] section up to g, with each sp shell split in two, and every shell's letter."""
    letters: list[str] = []
    result = ["[GTO]"]
    rest = iter(lines)
    for words in rest:
        if words[0].isdigit():
            if letters:
                result.append("")
            result.append(f"{words[0]} 0")
            continue
        rows = [next(rest) for _ in range(int(words[1]))]
        for column, letter in enumerate(words[0], 1):
            letters.append(letter)
            if letter not in _BEYOND_G:
                result.append(f"{letter} {len(rows)} 1.0")
                result += [f"{row[0]} {row[column]}" for row in rows]
    return [*result, "", ""], letters


def _size(letter: str, spherical: bool) -> int:
    degree = _LETTERS.index(letter)
    return 2 * degree + 1 if spherical else (degree + 1) * (degree + 2) // 2


def _spherical_letters(
    sections: dict[str, Lines], letters: list[str], orbitals: list[_Orbital]
) -> str:
    """The shells that the flags call spherical. Some programs mean g too by [5D] alone."""
    flagged = "".join(shells for flag, shells in _SPHERICAL_FLAGS.items() if flag in sections)
    if "10f" in sections:
        flagged = flagged.replace("f", "")
    highest = max(max(orbital.coefficients, default=0) for orbital in orbitals)
    all_spherical = highest == sum(_size(letter, True) for letter in letters)
    return _LETTERS if "d" in flagged and all_spherical and "15g" not in sections else flagged


def _orbitals(lines: Lines) -> list[_Orbital]:
    orbitals: list[_Orbital] = []
    for words in lines:
        if "=" not in words:
            # In fixed columns, a minus sign can touch the function's number.
            number, value = words[:2] if len(words) > 1 else words[0].replace("-", " -", 1).split()
            orbitals[-1].coefficients[int(number)] = value
            continue
        if not orbitals or orbitals[-1].coefficients or words[0] in orbitals[-1].labels:
            orbitals.append(_Orbital({}, {}))
        orbitals[-1].labels[words[0]] = words[-1]
    return orbitals


def _orbital_lines(orbitals: list[_Orbital], functions: list[int]) -> list[str]:
    """The [MO] section with the coefficient of each of `functions` written out."""
    result = ["[MO]"]
    for labels, values in orbitals:
        result += ["Ene= 0", f"Spin= {_spin(labels)}", f"Occup= {_occupation(labels)}"]
        result += [f"{k} {values.get(number, '0')}" for k, number in enumerate(functions, 1)]
    return result


def _spin(labels: dict[str, str]) -> str:
    """IOData would take any word but `alpha` for beta."""
    word = labels.get("spin", "alpha")
    if word not in ("alpha", "a", "beta", "b"):
        raise FileFault(f"an orbital has the spin {word[:20]!r}: write Alpha or Beta")
    return "alpha" if word.startswith("a") else "beta"


def _occupation(labels: dict[str, str]) -> str:
    if "occup" not in labels:
        raise FileFault("an orbital has no `Occup=` line: write the file with its occupations")
    # Fortran prints stars for a number that overflows its field.
    return "nan" if "*" in labels["occup"] else labels["occup"]


def _check_counts(listed: list[set[int]], functions: int) -> None:
    """Tell omitted zeros from a file that ends early or whose [5D] flags are wrong."""
    counts = [len(numbers) for numbers in listed]
    highest = max(max(numbers, default=0) for numbers in listed)
    if highest > functions or (len(counts) > 1 and min(counts) == highest < functions):
        raise FileFault(
            f"its orbitals have {highest} coefficients but its basis has {functions} functions: "
            "check its [5D], [7F] and [9G] lines, which mark spherical functions"
        )
    if len(counts) > 1 and counts[-1] < min(counts[:-1]) == functions:
        raise ValueError(f"its last orbital has {counts[-1]} of {functions} coefficients")


def _cores(content: OrbitalFile, sections: dict[str, Lines]) -> tuple[int, ...]:
    """Core sizes, which programs give in the charge column or under [Nval], [Core] or [Pseudo]."""
    cores = list(content.cores)
    valence = {words[0]: words[1] for words in sections.get("nval", []) if len(words) == 2}
    for index, atom in enumerate(content.atoms):
        if atom.symbol.lower() in valence and not atom.ghost:
            cores[index] = atom.atomic_number - round(float(valence[atom.symbol.lower()]))
    for words in sections.get("core", [])[1:]:
        if entry := re.fullmatch(r"(\d+) ?: ?(\d+)", " ".join(words)):
            cores[int(entry[1]) - 1] = int(entry[2])
    for _, number, charge in (words for words in sections.get("pseudo", []) if len(words) == 3):
        atom = content.atoms[int(number) - 1]
        cores[int(number) - 1] = 0 if atom.ghost else atom.atomic_number - round(float(charge))
    return tuple(cores)
