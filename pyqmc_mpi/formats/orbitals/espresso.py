"""The folder PREFIX.save that pw.x of Quantum ESPRESSO writes. Its XML is in hartree and bohr."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pyqmc_mpi.formats.orbitals.bands import LocalPotential, Operation, StoredBands, are_unequal
from pyqmc_mpi.formats.orbitals.content import (
    FileFault,
    OrbitalFile,
    file_atom,
    naming_damage,
    species_element,
    spinor_fault,
)
from pyqmc_mpi.formats.orbitals.espresso_waves import WaveFiles
from pyqmc_mpi.formats.orbitals.file_start import FileStart, read_text
from pyqmc_mpi.formats.save_folder import DESCRIPTION, OLD_DESCRIPTION, save_folders
from pyqmc_mpi.formats.upf import Upf, read_upf
from pyqmc_mpi.formats.xml import child, numbers, parse_xml
from pyqmc_mpi.system import ELEMENTS, Floats

NAME = "Quantum ESPRESSO"
_LARGEST_MESH = 64**3
_UNCONVERGED = "pw.x reports that the SCF of these orbitals did not converge"


def recognises(start: FileStart) -> bool:
    return start.is_save_folder or bool(re.search(r"<(qes:)?espresso\s", start.text))


def read(path: Path) -> OrbitalFile:
    folder = _folder(path)
    root = parse_xml(read_text(folder / DESCRIPTION))
    output = child(root, "output")
    _check_supported(output)
    bands = _bands(root, folder)
    content = _with_atoms(output, folder, bands)
    is_scf = _text(root, "input/control_variables/calculation") not in ("nscf", "bands")
    if is_scf and _text(output, "convergence_info/scf_conv/convergence_achieved") == "false":
        return replace(content, warnings=(_UNCONVERGED,))
    return content


def _folder(path: Path) -> Path:
    folders = save_folders(path)
    if not folders:
        raise FileFault("this XML of pw.x holds no orbitals. Name its folder PREFIX.save")
    if len(folders) > 1:
        names = ", ".join(folder.name for folder in folders[:6])
        raise FileFault(f"it holds several runs of pw.x. Name one of {names}")
    if not (folders[0] / DESCRIPTION).is_file():
        if (folders[0] / OLD_DESCRIPTION).exists():
            raise FileFault("it is in the old format of Quantum ESPRESSO. Use version 6.4 or later")
        raise FileFault(f"it lacks {DESCRIPTION}. Copy the whole folder, once pw.x has finished")
    return folders[0]


def _text(parent: Element, path: str) -> str:
    return parent.findtext(path, "").strip()


def _number(parent: Element, path: str) -> float:
    return float(numbers(child(parent, path).text)[0])


def _check_supported(output: Element) -> None:
    if "true" in (
        _text(output, "magnetization/noncolin"),
        _text(output, "band_structure/noncolin"),
    ):
        raise spinor_fault("Run pw.x without `noncolin` and `lspinorb`")
    for flag, kind in (("paw", "PAW"), ("uspp", "ultrasoft")):  # PAW sets both
        if _text(output, f"algorithmic_info/{flag}") == "true":
            raise FileFault(
                f"it was made with {kind} potentials, whose orbitals are not those of a "
                "pseudopotential that QMC can use. Run pw.x with the norm-conserving UPF form of "
                "`system.ecp`"
            )


def _with_atoms(output: Element, folder: Path, bands: StoredBands) -> OrbitalFile:
    files = {
        species.attrib["name"].strip(): Path(_text(species, "pseudo_file")).name
        for species in output.findall("atomic_species/species")
    }
    upfs = {label: _upf(folder / name) for label, name in files.items()}
    atoms = []
    potentials = {}
    absent = {}
    for index, site in enumerate(child(output, "atomic_structure/atomic_positions")):
        label = site.attrib["name"].strip()
        upf = upfs[label]
        symbol = species_element(upf.element if upf and upf.element else label)
        charge = upf.valence if upf else ELEMENTS.index(symbol) + 1
        atoms.append(file_atom(symbol, charge, numbers(site.text)))
        if upf:
            potentials[index] = LocalPotential(files[label], upf.radii, upf.local)
        else:
            absent[symbol] = files[label]
    bands = replace(bands, potentials=potentials, absent_potentials=absent)
    return OrbitalFile(tuple(a for a, _ in atoms), tuple(c for _, c in atoms), [], [], bands=bands)


def _upf(path: Path) -> Upf | None:
    """pw.x copies each potential into the folder."""
    with naming_damage(f"its {path.name}"):
        return read_upf(read_text(path)) if path.is_file() else None


def _bands(root: Element, folder: Path) -> StoredBands:
    output = child(root, "output")
    structure = child(output, "atomic_structure")
    lattice = np.array([numbers(child(structure, f"cell/a{n}").text) for n in (1, 2, 3)])
    section = child(output, "band_structure")
    entries = section.findall("ks_energies")
    points = [child(entry, "k_point") for entry in entries]
    unit = 2 * np.pi / float(structure.attrib["alat"])
    k_points = unit * np.array([numbers(point.text) for point in points])
    weights = np.array([float(point.attrib["weight"]) for point in points])
    sets = 2 if _text(section, "lsda") == "true" else 1
    levels = _by_set(entries, "eigenvalues", sets)
    occupations = _by_set(entries, "occupations", sets)[[0, -1]]
    electrons = _number(section, "nelec")
    moment = np.average((occupations[0] - occupations[1]).sum(axis=1), weights=weights)
    return StoredBands(
        lattice=lattice,
        k_points=k_points,
        levels=list(map(list, levels)),
        read=WaveFiles(folder, lattice, k_points, sets == 2, levels.shape[2]).read,
        occupations=list(map(list, occupations)),
        electrons=((electrons + moment) / 2, (electrons - moment) / 2),
        valence=electrons + float(_text(root, "input/bands/tot_charge") or 0),
        energy=float(_text(output, "total_energy/etot") or 0) or None,  # 0 without an SCF
        mesh=_mesh(section, lattice),
        is_reduced=are_unequal(weights),
        operations=_operations(output, lattice),
    )


def _by_set(entries: list[Element], name: str, sets: int) -> Floats:
    """(sets, k, bands)."""
    rows = np.array([numbers(child(entry, name).text) for entry in entries])
    return rows.reshape(len(entries), sets, -1).swapaxes(0, 1)


def _mesh(section: Element, lattice: Floats) -> Floats | None:
    """That of `K_POINTS automatic`."""
    if (stated := section.find("starting_k_points/monkhorst_pack")) is None:
        return None
    sizes = [int(stated.attrib[f"nk{n}"]) for n in (1, 2, 3)]
    shifts = [int(stated.attrib[f"k{n}"]) / 2 for n in (1, 2, 3)]
    if min(sizes) < 1 or np.prod(sizes, dtype=float) > _LARGEST_MESH:
        return None
    fractions = (np.indices(sizes).reshape(3, -1).T + shifts) / sizes
    return np.asarray(2 * np.pi * fractions @ np.linalg.inv(lattice).T)


def _operations(output: Element, lattice: Floats) -> list[Operation]:
    """Each takes fractional coordinates x to S x - f. Reversing a magnet's time swaps its spins."""
    found = []
    for symmetry in output.findall("symmetries/symmetry"):
        if _text(symmetry, "info") == "crystal_symmetry":
            turn = numbers(child(symmetry, "rotation").text).reshape(3, 3)
            shift = -numbers(child(symmetry, "fractional_translation").text) @ lattice
            swaps = child(symmetry, "info").get("time_reversal") == "true"
            found.append(Operation(np.linalg.inv(lattice) @ turn.T @ lattice, shift, swaps))
    return found
