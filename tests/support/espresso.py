"""Runs of pw.x on small crystals, with UPF files and tables that are made from Gaussian terms."""

import os
import subprocess
from unittest import mock

import numpy as np

from pyqmc_mpi.input import read_input
from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.setup import build_determinants
from pyqmc_mpi.setup.importing import crystal
from pyqmc_mpi.system import ELEMENTS

FCC = np.array([[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]])
SILICON = 10.26 * FCC, [("Si", 0, 0, 0), ("Si", 0.25, 0.25, 0.25)]
ALUMINIUM = 7.6 * FCC, [("Al", 0, 0, 0)]
WHOLE = "nosym=.true., noinv=.true."
SMEARED = "occupations='smearing', degauss=0.02"
_STEP = 0.01


def _listed(values):
    return "\n".join(f"{value:.14e}" for value in np.ravel(values))


def upf_text(symbol, ecp):
    """Each channel v becomes v |f_i> <f|v|f>^-1 <f_j| v, which is exact on three Gaussians f."""
    r = np.exp(np.arange(-7, 3, _STEP))[:999]
    valence = ELEMENTS.index(symbol) + 1 - ecp.core_electrons
    projectors = []
    for momentum in range(ecp.highest_channel + 1):
        functions = r ** (momentum + 1) * np.exp(-np.outer([0.1, 0.6, 2.0], r * r))
        acted = 2 * ecp.channel(momentum, r) * functions
        strengths, mixing = np.linalg.eigh(acted * r * _STEP @ functions.T)
        projectors += zip([momentum] * 3, mixing.T @ acted, 1 / strengths, strict=True)
    betas = "".join(
        f'<PP_BETA.{n} index="{n}" angular_momentum="{momentum}" cutoff_radius_index="{len(r)}">\n'
        f"{_listed(beta)}\n</PP_BETA.{n}>\n"
        for n, (momentum, beta, _) in enumerate(projectors, 1)
    )
    strengths = _listed(np.diag([strength for *_, strength in projectors]))
    return f"""<UPF version="2.0.1">
<PP_INFO>
</PP_INFO>
<PP_HEADER element="{symbol}" pseudo_type="NC" relativistic="no" is_ultrasoft="F" is_paw="F"
 is_coulomb="F" has_so="F" has_wfc="F" has_gipaw="F" core_correction="F" functional="PZ"
 z_valence="{valence}" l_max="{ecp.highest_channel}" l_local="-1" mesh_size="{len(r)}"
 number_of_wfc="0" number_of_proj="{len(projectors)}"/>
<PP_MESH mesh="{len(r)}">
<PP_R>\n{_listed(r)}\n</PP_R>
<PP_RAB>\n{_listed(r * _STEP)}\n</PP_RAB>
</PP_MESH>
<PP_LOCAL>\n{_listed(2 * (ecp.channel(-1, r) - valence / r))}\n</PP_LOCAL>
<PP_NONLOCAL>\n{betas}<PP_DIJ>\n{strengths}\n</PP_DIJ>\n</PP_NONLOCAL>
<PP_PSWFC>
</PP_PSWFC>
<PP_RHOATOM>\n{_listed(0.5 * valence * r * r * np.exp(-r))}\n</PP_RHOATOM>
</UPF>
"""


def table_text(symbol, valence, potentials, radii=None, local=None, inside="", beside=""):
    """QMCPACK's XML. `potentials` has a function r V_l(r) for each l."""
    r = np.linspace(0, 10, 2001) if radii is None else radii
    grid = f'<grid type="linear" units="bohr" ri="{r[0]}" rf="{r[-1]}" npts="{len(r)}"/>'
    channels = "".join(
        f'<vps l="{letter}"><radfunc>{grid}<data>\n{_listed(own(r))}\n</data></radfunc></vps>\n'
        for letter, own in zip("spdf", potentials, strict=False)
    )
    number = ELEMENTS.index(symbol) + 1
    local = len(potentials) - 1 if local is None else local
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<pseudo version="0.5">
<header symbol="{symbol}" atomic-number="{number}" zval="{valence}" core-corrections="no"/>
{grid}{beside}
<semilocal units="hartree" format="r*V" l-local="{local}">\n{channels}{inside}</semilocal>
</pseudo>
"""


def table_of(symbol, ecp, **keys):
    valence = ELEMENTS.index(symbol) + 1 - ecp.core_electrons

    def whole(momentum):
        def values(radii):
            r = np.maximum(radii, 1e-12)
            return r * (ecp.channel(-1, r) + ecp.channel(momentum, r)) - valence

        return values

    return table_text(symbol, valence, list(map(whole, range(ecp.highest_channel + 2))), **keys)


def run_pw(folder, structure, k_points, system="", cutoff=12, control="", ecps=None):
    """The folder PREFIX.save. `structure` is a lattice in bohr, and labels with fractions."""
    lattice, atoms = structure
    folder.mkdir(exist_ok=True)
    elements = {label: label.rstrip("0123456789") for label, *_ in atoms}
    for symbol in elements.values():
        ecp = (ecps or {}).get(symbol) or library.ecp("ccecp", symbol)
        (folder / f"{symbol}.upf").write_text(upf_text(symbol, ecp))
    cards = {
        "ATOMIC_SPECIES": [(label, 1, f"{symbol}.upf") for label, symbol in elements.items()],
        "CELL_PARAMETERS bohr": lattice,
        "ATOMIC_POSITIONS crystal": atoms,
    }
    rows = [row for name, card in cards.items() for row in ([name], *card)]
    (folder / "pw.in").write_text(
        f"&control\nprefix='x', outdir='out', pseudo_dir='.', {control}\n/\n"
        f"&system\nibrav=0, nat={len(atoms)}, ntyp={len(elements)}, ecutwfc={cutoff}, {system}\n/\n"
        "&electrons\nconv_thr=1e-10\n/\n"
        + "".join(" ".join(map(str, row)) + "\n" for row in rows)
        + f"K_POINTS {k_points}\n"
    )
    # It starts an MPI of its own, which must not take itself for a part of this process's.
    plain = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
    done = subprocess.run(
        ["pw.x", "-in", "pw.in"],
        cwd=folder,
        env=plain | {"OMP_NUM_THREADS": "1", "OMPI_MCA_ess_singleton_isolated": "1"},
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert "JOB DONE" in done.stdout, done.stdout[-2000:] + done.stderr[-2000:]
    return folder / "out" / "x.save"


def from_file(path, jastrow="none", **system):
    wavefunction = {"orbitals": {"file": str(path)}, "jastrow": jastrow}
    return {"wavefunction": wavefunction} | ({"system": system} if system else {})


def imported(path, **system):
    """The determinants, and the occupied bands of each spin that their splines were made from."""
    settings = read_input(from_file(path, **system)).settings
    orbitals = settings.wavefunction.orbitals.resolved(spline_spacing=0.6)
    with mock.patch.object(crystal, "splined", wraps=crystal.splined) as splined:
        built = build_determinants(settings.system, orbitals)
    return built, *splined.call_args.args[1:3]


def least_overlap(first, second):
    """Of the spaces that two lists of bands span at each k: 1 if they are the same."""
    cosines = []
    for one, other in zip(first, second, strict=True):
        assert np.allclose(one.k, other.k) and len(one.levels) == len(other.levels)
        places = {tuple(index): place for place, index in enumerate(other.indices.tolist())}
        pairs = enumerate(map(tuple, one.indices.tolist()))
        mine, theirs = np.array([(n, places[index]) for n, index in pairs if index in places]).T
        overlaps = one.coefficients[:, mine].conj() @ other.coefficients[:, theirs].T
        cosines.append(np.linalg.svd(overlaps, compute_uv=False).min())
    return min(cosines)
