"""Tiny inputs. Slater orbitals need no SCF, so these start at once."""

import yaml

from support.launch import ROOT

ENDLESS = 10**9  # steps, for a run that a test must be able to stop without racing it


def molecule(*atoms, **keys):
    return {"units": "bohr", "atoms": [list(atom) for atom in atoms], **keys}


def slater_atom(symbol, spin, *functions):
    """An atom whose orbitals are the Slater functions (type, zeta) themselves."""
    basis = [{"type": kind, "zeta": zeta} for kind, zeta in functions]
    rows = [[float(j == k) for j in range(len(basis))] for k in range(len(basis))]
    return {
        "system": molecule((symbol, 0, 0, 0), spin=spin),
        "wavefunction": {
            "orbitals": {"slater": {"functions": basis, "up": rows}},
            "jastrow": "two_body",
        },
    }


_EXAMPLE = yaml.safe_load((ROOT / "inputs/li2_unr.yaml").read_text())
LI2 = {key: _EXAMPLE[key] for key in ("system", "wavefunction")}
HE = slater_atom("He", 0, ("1s", 1.7))
OBSERVABLES = {
    "dipole": True,
    "quadrupole": True,
    "moments": True,
    "radial_density": {"bins": 6},
    "pair_density": {"bins": 6},
    "density_grid": {"spacing": 3.0},
    "density_at": [[0, 0, 0.5]],
    "forward_time": 0.8,
}


def vmc(**keys):
    return {"vmc": {"walkers": 21, "warmup": 12, "steps": 30} | keys}


def dmc(**keys):
    """With a time step so long that walkers branch, and so migrate, within a few steps."""
    return {"dmc": {"walkers": 43, "timestep": 0.05, "warmup": 20, "steps": 80} | keys}


def optimize(**keys):
    return {"optimize": {"walkers": 23, "samples": 2000, "iterations": 3} | keys}


def run_of(base, *stages, **keys):
    return {"seed": 1, **base, "stages": list(stages), **keys}


def long_run(steps=ENDLESS, **keys):
    """VMC, then a DMC series of `steps`."""
    return run_of(LI2, vmc(), dmc(walkers=101, timestep=0.02, steps=steps), **keys)
