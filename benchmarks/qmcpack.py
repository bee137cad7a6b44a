"""Drives a QMCPACK binary that the user supplies."""

import math
import re
import shutil
import subprocess
import xml.etree.ElementTree as ET
from functools import cache, partial

import h5py
import numpy as np
from scipy.linalg import block_diag

from benchmarks.common import SHARED, MissingError
from pyqmc_mpi.wavefunction.polynomials import harmonic_polynomials, monomials
from support.launch import environment

_MOST_ELECTRONS = 5000  # of all its walkers together: more only fall out of the cache
SIX_POINTS = 'nrule="3"'  # its quadrature, as ours is for the cores of the benchmarks
_GAMESS_ORDER = {2: "xx yy zz xy xz yz", 3: "xxx yyy zzz xxy xxz yyx yyz zzx zzy xyz"}


def is_available(binary):
    """Whether there is a binary, and the inputs for it. Says so if not."""
    available = binary is not None and SHARED.is_dir()
    if not available:
        print("QMCPACK is left out: it needs QMCPACK=PATH, and its inputs in ../shared.\n")
    return available


def copy_inputs(folder, source="qmcpack"):
    if not SHARED.is_dir():
        raise MissingError("QMCPACK's inputs in ../shared")
    for path in (SHARED / source).iterdir():
        shutil.copyfile(path, folder / path.name)
    for path in folder.glob("*.xml"):
        path.write_text(
            re.sub(
                "<pseudo (?=elementType)(?![^>]*nrule)", f"<pseudo {SIX_POINTS} ", path.read_text()
            )
        )


def section(method, **parameters):
    lines = "".join(
        f'<parameter name="{key}">{value}</parameter>' for key, value in parameters.items()
    )
    return f'<qmc method="{method}" move="pbyp">{lines}</qmc>'


def vmc(driver, walkers, blocks, steps, timestep=0.05, warmup=20, **more):
    size = {"total_walkers" if driver == "batch" else "walkers": walkers}
    return section(
        "vmc",
        **size,
        warmupSteps=warmup,
        blocks=blocks,
        steps=steps,
        substeps=1,
        timestep=timestep,
        usedrift="yes",
        **more,
    )


def dmc(driver, walkers, blocks, steps, timestep=0.01, warmup=20, **more):
    size = {"total_walkers" if driver == "batch" else "targetwalkers": walkers}
    more["branching_cutoff_scheme"] = "ZSGMA"  # as ours; its default explodes without cusps
    return section(
        "dmc", **size, warmupSteps=warmup, blocks=blocks, steps=steps, timestep=timestep, **more
    )


def execute(binary, template, driver, sections):
    """Run `template` with other sections. Gives the blocks of each, with named columns."""
    if binary is None:
        raise MissingError("a QMCPACK binary: make bench QMCPACK=PATH")
    root = ET.parse(template).getroot()
    for old in [*root.findall("qmc"), *root.findall("project"), *root.findall("random")]:
        root.remove(old)
    version = f'<parameter name="driver_version">{driver}</parameter>'
    project = f'<project id="run" series="0">{version}</project>'
    root[:0] = [ET.fromstring(project), ET.fromstring('<random seed="1"/>')]
    root.extend(map(ET.fromstring, sections))
    folder = template.parent
    ET.ElementTree(root).write(folder / "run.xml")
    done = subprocess.run(
        [binary.resolve(), "run.xml"],
        cwd=folder,
        env=environment(),
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise RuntimeError(f"QMCPACK failed:\n{done.stdout[-1500:]}{done.stderr[-1500:]}")
    return [
        np.genfromtxt(folder / f"run.s{k:03d}.scalar.dat", names=True) for k in range(len(sections))
    ]


def microseconds(binary, template, method, sweeps, driver, walkers, **more):
    steps = max(int(sweeps / walkers / 8), 2)
    sections = [vmc(driver, walkers, 8, steps)]
    if method == "dmc":
        sections = [vmc(driver, walkers, 2, 1), dmc(driver, walkers, 8, steps, warmup=4, **more)]
    blocks = execute(binary, template, driver, sections)[-1]
    return 1e6 * float(np.median(blocks["BlockCPU"] / blocks["BlockWeight"]))


def dmc_microseconds(binary, template, sweeps, timestep, driver, walkers, t_moves, delay):
    """With the rank `delay` for its delayed updates. `t_moves` is their version, or "no"."""
    inputs = {
        path: path.read_text()
        for path in (template, template.with_suffix(".wfj.xml"))
        if path.exists()
    }
    for path, text in inputs.items():
        path.write_text(
            text.replace("<slaterdeterminant>", f'<slaterdeterminant delay_rank="{delay}">')
        )
    steps = max(math.ceil(sweeps / walkers / 4), 2)
    sections = [
        vmc(driver, walkers, 1, 1, timestep=0.3, warmup=10),
        dmc(driver, walkers, 4, steps, timestep, warmup=1, nonlocalmoves=t_moves),
    ]
    blocks = execute(binary, template, driver, sections)[-1]
    for path, text in inputs.items():
        path.write_text(text)
    return 1e6 * float(np.median(blocks["BlockCPU"] / blocks["BlockWeight"]))


def fastest_dmc(binary, template, electrons, sweeps, timestep, has_cores=True):
    """The fastest settings, and their timer. Each is improved in turn, with the others fixed."""
    timer = partial(dmc_microseconds, binary, template, sweeps, timestep)
    timed = cache(timer)
    choices = [
        ("batch", "legacy"),
        [count for count in (4, 16, 64) if count * electrons <= _MOST_ELECTRONS],
        ("v3", "v1") if has_cores else ("no",),
        [rank for rank in (1, 8, 32) if 4 * rank <= electrons],
    ]
    settings = [options[0] for options in choices]
    for k, options in enumerate(choices):
        tries = [(*settings[:k], option, *settings[k + 1 :]) for option in options]
        settings = min(tries, key=lambda one: timed(*one))
    return " ".join(map(str, settings)), partial(timer, *settings)


def with_forces(template, warp):
    """A copy of an input that measures all forces, by the fast algorithm."""
    estimator = (
        '<estimator type="Force" name="ac" mode="acforce" source="ion0" target="e" '
        f'fast_derivatives="yes" spacewarp="{warp}" epsilon="0.02"/></hamiltonian>'
    )
    path = template.with_stem(f"{template.stem}_forces_{warp}")
    path.write_text(template.read_text().replace("</hamiltonian>", estimator))
    return path


def with_analytic_radials(template):
    """A copy of an input that evaluates its radial functions instead of splining them."""
    path = template.with_stem(f"{template.stem}_analytic")
    path.write_text(re.sub('transform="yes"', 'transform="no"', template.read_text()))
    return path


def make_cartesian(path):
    """Rewrite a file of spherical Gaussians as the same orbitals in Cartesian ones."""
    with h5py.File(path, "r+") as file:
        sets = [file[f"basisset/atomicBasisSet{k}"] for k in file["atoms/species_ids"][()]]
        shells = [own[f"basisGroup{k}"] for own in sets for k in range(own["NbBasisGroups"][0])]
        transform = block_diag(*(_in_cartesians(int(shell["l"][0])) for shell in shells))
        entries = {
            "Super_Twist/eigenset_0": file["Super_Twist/eigenset_0"][()] @ transform.T,
            "parameters/numAO": np.int32([len(transform)]),
        }
        for own in sets:
            entries[f"{own.name}/angular"] = np.bytes_(["cartesian"])
            entries[f"{own.name}/expandYlm"] = np.bytes_(["Gamess"])
        for key, value in entries.items():
            del file[key]
            file[key] = value


def _in_cartesians(momentum):
    """(Cartesian, spherical): PySCF's functions in QMCPACK's, which are each normalised."""
    if momentum < 2:
        return np.eye(2 * momentum + 1)
    powers = [tuple(map(name.count, "xyz")) for name in _GAMESS_ORDER[momentum].split()]
    rows = [monomials(momentum).index(one) for one in powers]
    odd_products = np.cumprod([1, 1, 3, 5])  # (2 n - 1)!!
    squares = odd_products[momentum] / odd_products[np.array(powers)].prod(axis=1)
    norms = np.sqrt((2 * momentum + 1) / (4 * np.pi) * squares)
    return harmonic_polynomials(momentum, 0)[rows] / norms[:, None]
