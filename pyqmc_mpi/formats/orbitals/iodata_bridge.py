"""Reading through IOData, an optional dependency, and the conversion of what it returns."""

import importlib
import io
from math import gamma, prod
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np

from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, file_atom
from pyqmc_mpi.meanfield.basis.gaussians import Contraction
from pyqmc_mpi.system import ELEMENTS, Floats
from pyqmc_mpi.wavefunction.polynomials import monomials


def load(format_name: str, text: str, **options: float) -> dict[str, Any]:
    """IOData's fields for `text`. Its errors become ValueError."""
    try:
        from iodata.utils import LineIterator, LoadError
    except ImportError:
        raise FileFault(
            "reading Molden and fchk files needs the optional package qc-iodata: "
            "install it with `pip install qc-iodata`"
        ) from None
    lines = LineIterator("")
    lines.fh = io.StringIO(text)
    reader = importlib.import_module(f"iodata.formats.{format_name}")
    with catch_warnings():
        simplefilter("ignore")  # It reports each dialect that it corrects.
        try:
            return dict(reader.load_one(lines, **options))
        except LoadError as error:
            raise ValueError(error.args[0]) from error


def convert(data: dict[str, Any]) -> OrbitalFile:
    from iodata.convert import convert_conventions

    symbols = [ELEMENTS[number - 1] if number else "X" for number in data["atnums"]]
    atoms, cores = zip(*map(file_atom, symbols, data["atcorenums"], data["atcoords"]), strict=True)
    contractions = [
        _contraction(shell, column)
        for shell in data["obasis"].shells
        for column in range(shell.ncon)
    ]
    labels = {(c.momentum, "c" if c.cartesian else "p"): _labels(c) for c in contractions}
    order, signs = convert_conventions(data["obasis"], labels)
    scale = signs * np.concatenate([_angular_norms(c) for c in contractions])
    mo = data["mo"]
    sets = [slice(None)] if mo.kind == "restricted" else [slice(mo.norba), slice(mo.norba, None)]
    orbitals = [scale[:, None] * mo.coeffs[order, columns] for columns in sets]
    return OrbitalFile(atoms, cores, contractions, orbitals, [mo.occs[columns] for columns in sets])


def _contraction(shell: Any, column: int) -> Contraction:
    """IOData's coefficients multiply normalised primitives; this applies the radial factor."""
    momentum = int(shell.angmoms[column])
    exponents = np.asarray(shell.exponents)
    norms = np.sqrt(2 * (2 * exponents) ** (momentum + 1.5) / gamma(momentum + 1.5))
    cartesian = bool(shell.kinds[column] == "c")
    coefficients = norms * shell.coeffs[:, column]
    return Contraction(int(shell.icenter), momentum, cartesian, exponents, coefficients)


def _labels(contraction: Contraction) -> list[str]:
    """IOData's names for the functions, in our order."""
    degree = contraction.momentum
    if contraction.cartesian:
        return ["x" * a + "y" * b + "z" * c or "1" for a, b, c in monomials(degree)]
    return [f"{'s' if m < 0 else 'c'}{abs(m)}" for m in range(-degree, degree + 1)]


def _angular_norms(contraction: Contraction) -> Floats:
    """The factors that normalise each angular function on the unit sphere."""
    if not contraction.cartesian:
        return np.ones(contraction.size)
    degree = contraction.momentum
    squares = [2 * prod(gamma(n + 0.5) for n in powers) for powers in monomials(degree)]
    return np.sqrt([gamma(degree + 1.5) / square for square in squares])
