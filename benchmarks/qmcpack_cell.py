"""QMCPACK's input for one of our trial functions in a cell at Gamma."""

import h5py
import numpy as np

from benchmarks.ecp_water import potential_xml
from benchmarks.qmcpack import SIX_POINTS
from pyqmc_mpi.hamiltonian.radial import reach

_KNOTS = 8  # of each Jastrow function


def template(trial, folder):
    """It has the same orbitals, and two-body Jastrow terms of about the right shape."""
    system = trial.system
    pairs = "".join(
        _spline(f'speciesA="u" speciesB="{other}"', f"u{other}", cusp * 0.6 * system.rs)
        for other, cusp in (("u", 0.25), ("d", 0.5))
    )
    jastrow = f'<jastrow name="J2" type="Two-Body" function="bspline">{pairs}</jastrow>'
    ions, orbitals, potentials = "", '<sposet_collection type="free">', ""
    if not system.is_gas:
        ions, orbitals, potentials = _solid(trial, folder)
        own = _spline(f'elementType="{system.atoms[0].symbol}" cusp="0"', "nuclear", -0.15)
        jastrow += (
            f'<jastrow name="J1" type="One-Body" function="bspline" source="ion0">{own}</jastrow>'
        )
    spins = "".join(_group(name, system.up, charge=-1) for name in "ud")
    cell = _parameters(lattice=_numbers(system.cell.lattice), bconds="p p p", LR_dim_cutoff=15)
    determinants = '<determinant sposet="orbitals"/>' * 2
    path = folder / "cell.xml"
    path.write_text(
        f"<simulation><qmcsystem><simulationcell>{cell}</simulationcell>{ions}"
        f'<particleset name="e" random="yes">{spins}</particleset>'
        f'<wavefunction name="psi0" target="e">{orbitals}'
        f'<sposet name="orbitals" size="{system.up}" spindataset="0"/></sposet_collection>'
        f"<determinantset><slaterdeterminant>{determinants}</slaterdeterminant></determinantset>"
        f'{jastrow}</wavefunction><hamiltonian name="h0" type="generic" target="e">'
        f'<pairpot name="ElecElec" type="coulomb" source="e" target="e"/>{potentials}'
        "</hamiltonian></qmcsystem></simulation>"
    )
    return path


def _numbers(array):
    return " ".join(map(str, np.ravel(array)))


def _parameters(**values):
    return "".join(f'<parameter name="{key}">{value}</parameter>' for key, value in values.items())


def _group(name, size, more="", **values):
    return f'<group name="{name}" size="{size}">{_parameters(**values)}{more}</group>'


def _spline(keys, name, height):
    values = _numbers(height * np.linspace(1, 0.1, _KNOTS) ** 2)
    coefficients = f'<coefficients id="{name}" type="Array">{values}</coefficients>'
    return f'<correlation {keys} size="{_KNOTS}">{coefficients}</correlation>'


def _solid(trial, folder):
    """The ions, the start of the orbitals, and the potentials, for a crystal of one element."""
    system = trial.system
    atom = system.atoms[0]
    _write_orbitals(trial, folder / "cell.h5")
    (folder / "core.xml").write_text(
        potential_xml(atom, reach(atom.ecp.terms[atom.ecp.terms[:, 0] >= 0]))
    )
    places = f'<attrib name="position" datatype="posArray">{_numbers(system.positions)}</attrib>'
    keys = {"charge": atom.charge, "valence": atom.charge, "atomicnumber": atom.atomic_number}
    ions = _group(atom.symbol, len(system.atoms), places, **keys)
    bloch = trial.expansion.bloch
    tiling = np.rint(system.cell.lattice @ np.linalg.inv(bloch.cell.reduced))
    matrix = _numbers(tiling.astype(int))
    return (
        f'<particleset name="ion0">{ions}</particleset>',
        f'<sposet_collection type="bspline" href="cell.h5" tilematrix="{matrix}" '
        f'twistnum="0" source="ion0" meshfactor="0.5" precision="{bloch.precision}">',
        '<pairpot name="IonIon" type="coulomb" source="ion0" target="ion0"/>'
        '<pairpot name="ECP" type="pseudo" source="ion0" wavefunction="psi0" format="xml">'
        f'<pseudo elementType="{atom.symbol}" href="core.xml" {SIX_POINTS}/></pairpot>',
    )


def _write_orbitals(trial, path):
    bloch = trial.expansion.bloch
    atom = trial.system.atoms[0]
    points = sorted(_k_points(bloch), key=lambda one: abs(one[0]).sum())
    centres = trial.system.positions[: len(trial.system.atoms) // len(points)]
    entries = {
        "format": np.bytes_(["ES-HDF"]),
        "version": np.int32([2, 0, 0]),
        "supercell/primitive_vectors": bloch.cell.reduced,
        "atoms/number_of_atoms": np.int32([len(centres)]),
        "atoms/number_of_species": np.int32([1]),
        "atoms/positions": centres,
        "atoms/species_ids": np.zeros(len(centres), np.int32),
        "atoms/species_0/atomic_number": np.int32([atom.atomic_number]),
        "atoms/species_0/valence_charge": np.int32([atom.charge]),
        "atoms/species_0/name": np.bytes_([atom.symbol]),
        "electrons/number_of_electrons": np.int32([trial.system.up // len(points)] * 2),
        "electrons/number_of_kpoints": np.int32([len(points)]),
        "electrons/number_of_spins": np.int32([1]),
    }
    for number, point in enumerate(points):
        own = _k_point(bloch.grid, *point)
        entries |= {f"electrons/kpoint_{number}/{key}": value for key, value in own.items()}
    with h5py.File(path, "w") as file:
        file.update(entries)


def _k_points(bloch):
    """Each as its fractions and its bands (*grid, bands). QMCPACK needs both k and -k."""
    for group, own in zip(bloch.groups[0], bloch.amplitudes[0], strict=True):
        sums = _on_grid(bloch.grid, own.indices, own.coefficients)
        if group.in_pairs:
            yield group.fraction, sums
            yield -group.fraction, _on_grid(bloch.grid, -own.indices, own.coefficients.conj())
        else:  # k is its own opposite, and each of our sums holds two real bands
            opposites = -own.indices - np.rint(2 * group.fraction).astype(int)
            conjugates = _on_grid(bloch.grid, opposites, own.coefficients.conj())
            parts = np.stack([sums + conjugates, (sums - conjugates) / 1j], axis=-1)
            yield group.fraction, parts.reshape(*bloch.grid, -1)[..., : group.bands]


def _on_grid(grid, indices, coefficients):
    waves = np.zeros((*grid, len(coefficients)), dtype=complex)
    waves[tuple(indices.T)] = coefficients.T
    return waves


def _k_point(grid, fraction, bands):
    """With a `meshfactor` of 1/2, QMCPACK has twice the largest G as knots. That is our grid, or
    up to two knots fewer.
    """
    axes = np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in grid), indexing="ij")
    indices = np.rint(np.stack(axes, axis=-1).reshape(-1, 3))
    is_kept = (2 * abs(indices) < grid).all(axis=1)
    amplitudes = bands.reshape(len(indices), -1)[is_kept]
    entries = {
        "gvectors": np.int32(indices[is_kept]),
        "number_of_gvectors": np.int32([is_kept.sum()]),
        "reduced_k": fraction,
        "weight": [1.0],
        "spin_0/eigenvalues": 0.1 * np.arange(bands.shape[-1]),
        "spin_0/number_of_states": np.int32([bands.shape[-1]]),
    }
    for number, band in enumerate((amplitudes / np.linalg.norm(amplitudes, axis=0)).T):
        entries[f"spin_0/state_{number}/psi_g"] = np.column_stack([band.real, band.imag])
    return entries
