"""Water with ccECP potentials, in cc-pVTZ: one set of orbitals, as each code reads it."""

import re

import h5py
import numpy as np
from pyscf import gto, scf

from benchmarks.common import from_checkpoint
from benchmarks.qmcpack import SIX_POINTS, copy_inputs
from support import reference
from support.cases import trial_of

_ATOMS = [("O", (0, 0, 0)), ("H", (0, 1.4308249, 1.1078708)), ("H", (0, -1.4308249, 1.1078708))]


def solve(folder):
    """Gives PySCF's checkpoint, and its mean field."""
    field = scf.RHF(gto.M(atom=_ATOMS, unit="bohr", basis="ccecp-cc-pvtz", ecp="ccecp", verbose=0))
    field.chkfile = str(folder / "water.chk")
    return folder / "water.chk", field.run()


def qmcpack_template(folder, checkpoint, field):
    """Turns the copy of the all-electron inputs for water, in `folder`, into ones with ECPs."""
    copy_inputs(folder)
    _write_orbitals(folder / "h2o.h5", field)
    for atom in trial_of(from_checkpoint(checkpoint, "none")).system.atoms[:2]:
        (folder / f"{atom.symbol}.xml").write_text(potential_xml(atom, 1.17))
    _edit(folder / "h2o.structure.xml", {'(charge|valence)">8': r'\1">6', 'size="5"': 'size="4"'})
    size = field.mol.nao
    _edit(folder / "h2o.wfj.xml", {'size="5"': 'size="4"', 'size="58"': f'size="{size}"'})
    pseudos = "".join(f'<pseudo elementType="{s}" href="{s}.xml" {SIX_POINTS}/>' for s in "OH")
    keys = 'name="ECP" type="pseudo" source="ion0" wavefunction="psi0" format="xml"'
    pairs = f"<pairpot {keys}>{pseudos}</pairpot>"
    return _edit(folder / "h2o_j3_batch32.xml", {'<pairpot name="IonElec"[^>]*>': pairs})


def _edit(path, changes):
    text = path.read_text()
    for pattern, replacement in changes.items():
        text = re.sub(pattern, replacement, text, flags=re.DOTALL)
    path.write_text(text)
    return path


def _write_orbitals(path, field):
    size = field.mol.nao
    entries = {
        "Super_Twist/eigenset_0": field.mo_coeff.T,
        "Super_Twist/eigenval_0": field.mo_energy[None],
        **{f"parameters/{key}": np.int32([size]) for key in ("numAO", "numMO")},
    }
    with h5py.File(path, "r+") as file:
        for number, symbol in enumerate("OH"):
            name = f"basisset/atomicBasisSet{number}"
            for old in [key for key in file[name] if key.startswith("basisGroup")]:
                del file[name][old]
            entries |= _shell_entries(name, symbol, gto.basis.load("ccecp-cc-pvtz", symbol))
        for key, value in entries.items():
            file.pop(key, None)
            file[key] = value


def _shell_entries(name, symbol, basis):
    shells = [(entry[0], np.array(entry[1:])) for entry in sorted(basis, key=lambda e: e[0])]
    shells = [(n, rows[:, 0], column) for n, rows in shells for column in rows[:, 1:].T]
    entries = {f"{name}/NbBasisGroups": np.int32([len(shells)])}
    for k, (momentum, exponents, coefficients) in enumerate(shells):
        group = f"{name}/basisGroup{k}"
        numbers = {"NbRadFunc": len(exponents), "l": momentum, "n": k}
        entries |= {f"{group}/{key}": np.int32([value]) for key, value in numbers.items()}
        entries[f"{group}/rid"] = np.bytes_([f"{symbol}{k}{momentum}"])
        entries[f"{group}/type"] = np.bytes_(["Gaussian"])
        for j, pair in enumerate(zip(exponents, coefficients, strict=True)):
            for key, value in zip(("exponent", "contraction"), pair, strict=True):
                entries[f"{group}/radfunctions/DataRad{j}/{key}"] = [value]
    return entries


def potential_xml(atom, cutoff):
    """r V(r) for each channel on a grid. The last is the local one."""
    r = np.maximum(np.linspace(0, 10, 10001), 1e-9)
    local = atom.ecp.highest_channel + 1
    grid = '<grid type="linear" units="bohr" ri="0" rf="10" npts="10001"/>'
    common = r * reference.channel(atom.ecp, -1, r) - atom.charge
    channels = ""
    for n in range(local + 1):
        data = " ".join(f"{x:.12e}" for x in common + r * reference.channel(atom.ecp, n, r))
        radial = f"<radfunc>{grid}<data>{data}</data></radfunc>"
        keys = f'principal-n="0" l="{"spdf"[n]}" spin="-1" cutoff="{cutoff}"'
        channels += f"<vps {keys}>{radial}</vps>"
    names = f'symbol="{atom.symbol}" atomic-number="{atom.atomic_number}"'
    header = f'<header {names} zval="{atom.charge}"/>'
    keys = f'units="hartree" format="r*V" npots-down="{local + 1}" npots-up="0" l-local="{local}"'
    return f'<pseudo version="0.5">{header}{grid}<semilocal {keys}>{channels}</semilocal></pseudo>'
