"""VMC against energies that are known exactly for the wave function."""

import json

from pyqmc_mpi.statistics import Estimate
from support.cases import WATER, bare_file, diatomic, example, molecule, run, tabulated_atom
from support.launch import ROOT
from validation.rows import CannotRunError, bounded, near

DATA = ROOT.parent / "shared" / "data"
_LI2_ENERGY = Estimate(-14.947214, 5e-5)
_LI2_VARIANCE = Estimate(0.170618, 1e-4)


def manifest(folder):
    if not DATA.is_dir():
        raise CannotRunError(f"it needs the files in ../shared/data/{folder}")
    return json.loads((DATA / folder / "manifest.json").read_text())


def slater_atoms():
    caps = {"He": 4e-4, "Be": 1.2e-3, "N": 3e-3, "Ne": 5e-3}
    for atom in (entry for entry in manifest("sto_atoms") if entry["element"] in caps):
        symbol = atom["element"]
        spin = atom["n_up"] - atom["n_down"]
        setup = tabulated_atom(DATA / "sto_atoms" / atom["file"], symbol, spin)
        energy = run(setup, {"vmc": {"steps": 16000}})["energy"]
        yield near(f"{symbol}, Slater orbitals, bare", energy, atom["total_energy"], caps[symbol])


def bare_molecules():
    for name, atoms, cap in [("LiH", diatomic("Li", "H", 3.015), 1.5e-3), ("Water", WATER, 8e-3)]:
        results = run(molecule(atoms, "cc-pvtz", "none", False), {"vmc": {"steps": 16000}})
        yield near(f"{name}, cc-pVTZ, bare", results["energy"], results["determinant_energy"], cap)


def li2():
    (stage,) = run(example("li2_unr"), {"vmc": {"steps": 40000}})["stages"]
    yield near("Li2, spherical moves", stage["energy"], _LI2_ENERGY, 2e-4)
    yield near("Li2, variance", stage["variance"], _LI2_VARIANCE, 1e-3)
    yield bounded("Li2, T_c with spherical moves", stage["autocorrelation_time"], at_most=4)
    for proposal in ("drift", "cube"):
        for moves in ("one_electron", "all_electrons"):
            keys = {"proposal": proposal, "moves": moves, "target_error": 1e-3}
            (other,) = run(example("li2_unr"), {"vmc": keys})["stages"]
            slower = stage["efficiency"] / other["efficiency"]
            notes = {"T_c": other["autocorrelation_time"], "times the cost": slower}
            yield near(f"Li2, {proposal}, {moves}", other["energy"], _LI2_ENERGY, 1e-3, notes=notes)


def imported_files():
    """Without cusps the local energy has a heavy tail, which takes long runs to sample fairly."""
    for seed, entry in enumerate(manifest("orbitals")):
        name = entry["file"]
        expected = entry["determinant_energy"]
        steps = 3000 if entry["ecp"] else 30000 if "sto3g" in name else 15000
        energy = run(bare_file(DATA / "orbitals" / name), {"vmc": {"steps": steps}}, seed=seed)[
            "energy"
        ]
        yield near(f"`{name}`, bare", energy, expected, 1e-3 + 3e-4 * abs(expected))
