"""The keys under `wavefunction`."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from pyqmc_mpi.formats.limits import MAX_ATOMS, MAX_ELECTRONS
from pyqmc_mpi.formats.values import BadValueError, to_whole
from pyqmc_mpi.input.schema.section import Section, by_shape
from pyqmc_mpi.input.schema.slater_labels import slater_label
from pyqmc_mpi.input.schema.values import (
    REAL,
    WHOLE,
    WORD,
    FilePath,
    Flag,
    Name,
    Real,
    element_keys,
)

CAS_METHODS = ("casci", "casscf")

_Rows = Annotated[list[list[Real]], Field(min_length=1)]
_Scale = Annotated[float, Field(ge=1e-3, le=100), REAL]
_SCALE = "The scale, in 1/bohr, in the variable t = 1/(1 + scale r) that replaces each distance r."
_JastrowName = Annotated[Literal["none", "two_body", "three_body"], WORD]
_Basis = Annotated[
    str | dict[str, str],
    by_shape(Name, mapping=Annotated[dict[str, Name], BeforeValidator(element_keys)]),
]
_Hubbard = Annotated[
    dict[str, Annotated[float, Field(ge=0, le=20), REAL]], BeforeValidator(element_keys)
]


def _up_and_down(value: object) -> object:
    """A single number of electrons fills orbitals in pairs, and an odd one is up."""
    if not isinstance(value, list | tuple):
        pairs, odd = divmod(to_whole(value), 2)
        return [pairs + odd, pairs]
    if len(value) != 2:
        raise BadValueError("expected the up and the down electrons, as in [2, 1], or their sum.")
    return value


_Count = Annotated[int, Field(ge=0, le=MAX_ELECTRONS), WHOLE]
_Occupations = Annotated[
    dict[Name, Annotated[list[_Count], BeforeValidator(_up_and_down)]], Field(min_length=1)
]


class ActiveSpace(Section):
    """The active space of CASCI, CASSCF or selected CI."""

    electrons: Annotated[int, Field(ge=1, le=128), WHOLE]
    """The number of active electrons."""
    orbitals: Annotated[int, Field(ge=1, le=128), WHOLE]
    """The number of active orbitals."""


class Selection(Section):
    """These keys set the size of a [selected CI](orbitals.md#selected-ci)."""

    place = "under `wavefunction.orbitals.selection`"

    cutoff: Annotated[float, Field(ge=1e-10, le=1), REAL] = 5e-4
    """A determinant is added if its matrix element with one that is present, times the coefficient
    of that one, exceeds this energy in hartree."""
    determinants: Annotated[int, Field(ge=1, le=1_000_000), WHOLE] = 100_000
    """The selection ends before it passes so many determinants. For a named state, the single and
    double excitations that it starts from do not count."""
    roots: Annotated[int, Field(ge=1, le=20), WHOLE] = 1
    """The number of states to select for and to report. The trial function is the lowest, unless
    `system.root` names another."""


class SlaterFunction(Section):
    """One Slater-type function, r^(n-1) exp(-zeta r) times a real spherical harmonic."""

    atom: Annotated[int, Field(ge=1, le=MAX_ATOMS), WHOLE] = 1
    """The atom on which the function is centred, counted from 1 in the list of atoms."""
    type: Annotated[str, BeforeValidator(slater_label)]
    """The principal quantum number n followed by s, px, py, pz, dxy, dyz, dz2, dxz or dx2-y2, as in
    `2px`. You can also give n, l and m, as in `4f-3` or `5g+4`."""
    zeta: Annotated[float, Field(ge=1e-3, le=1e4), REAL]
    """The exponent, in 1/bohr."""


class SlaterOrbitals(Section):
    """Orbitals written out in a basis of Slater-type functions."""

    place = "under `wavefunction.orbitals.slater`"

    functions: Annotated[list[SlaterFunction], Field(min_length=1)]
    """The basis functions."""
    up: _Rows
    """The orbitals of the up electrons. Each row is an orbital, with one coefficient for each basis
    function. The electrons occupy the first rows, and any further rows are virtual orbitals."""
    down: list[list[Real]] | None = None
    """The orbitals of the down electrons, in the same form. Default: the rows of `up`."""


class OrbitalsInput(Section):
    """The orbitals come from one of three sources: PySCF (the default), `file` or `slater`."""

    place = "under `wavefunction.orbitals`"

    basis: _Basis | None = None
    """The name of a Gaussian basis set in PySCF's library, or one name for each element, as in `{O:
    cc-pvtz, H: cc-pvdz}`. Default: [a triple-zeta set that suits the
    atom](orbitals.md#from-pyscf), or plane waves in a solid."""
    method: Annotated[Name, AfterValidator(lambda name: name.lower())] | None = None
    """The method that PySCF runs: `rhf`, `rohf`, `uhf`, `casci`, `casscf`, `sci` (selected CI), or
    the name of a density functional. Default: `rhf`, or `rohf` for an open shell, `sci` for a named
    state, or the LDA in a solid."""
    diffuse: Flag | None = None
    """Add [diffuse functions](orbitals.md#diffuse-functions) to the basis. Default: only for an
    anion, a named state, an excitation or an interaction, and only if no `basis` is given."""
    cutoff: Annotated[float, Field(ge=1, le=5000), REAL] | None = None
    """In a solid with no `basis`, the largest kinetic energy of the orbitals' plane waves, in
    hartree, which is half the number in rydberg. Default: [converged for each
    element](periodic.md#plane-waves)."""
    hubbard_u: _Hubbard | None = None
    """With plane waves, the U of [DFT+U](periodic.md#magnets) for each element that has one, in eV,
    as in `{Ni: 6.5}`."""
    least_exponent: Annotated[float, Field(ge=0, le=10), REAL] | None = None
    """In a solid, primitive Gaussians with a smaller exponent than this are dropped. Default: [0.1,
    or less if that would cut into a valence shell](periodic.md#orbitals)."""
    restricted: Flag | None = None
    """In a solid, `true` states that no atom has a magnetic moment. A cell with [open d or f
    shells](periodic.md#magnets) needs this or `moments`."""
    spline_spacing: Annotated[float, Field(ge=0.02, le=2), REAL] | None = None
    """In a solid, the distance between the knots of the orbitals' splines, in bohr. Default:
    [chosen from their measured error](periodic.md#splines)."""
    spline_form: Annotated[Literal["plain", "hybrid"], WORD] | None = None
    """In a solid, `hybrid` joins [atomic spheres](periodic.md#hybrid-orbitals) to a coarse grid.
    Default: where that halves a table of 32 MB or more, unless `spline_spacing` is given."""
    spline_precision: Annotated[Literal["single", "double"], WORD] | None = None
    """That in which a solid's splines are stored. Default: `single` where its
    [bias](periodic.md#single-precision) is under 1e-6 hartree for each electron."""
    cartesian: Flag = False
    """Use Cartesian Gaussians (6 d, 10 f) in place of spherical ones."""
    density_fitting: Flag | None = None
    """Whether PySCF uses [density fitting](orbitals.md#large-molecules). Default: it does from 150
    basis functions on."""
    active_space: ActiveSpace | None = None
    """The active space. It is required with `casci` and `casscf`, optional with `sci`, and not
    allowed otherwise."""
    selection: Selection = Selection()
    """The size of the expansion, with `method: sci`."""
    occupations: _Occupations | None = None
    """The numbers of up and down electrons in each irreducible representation, as in `{A1: [3, 3],
    B1: [1, 0], B2: 2}`. See [The electronic state](state.md). Default: those of the lowest
    determinant."""
    threshold: Annotated[float, Field(ge=0, lt=1), REAL] = 1e-3
    """Configuration state functions with a smaller coefficient than this are dropped. It applies to
    `casci`, `casscf`, `sci` and `file`. A named state with no `method` and `accuracy: standard` has
    0.1."""
    file: FilePath | None = None
    """A [file of orbitals](orbitals.md#from-a-file) from another program."""
    slater: SlaterOrbitals | None = None
    """Slater-type orbitals, written out in the input."""


_Cutoff = Annotated[float, Field(ge=1, le=1000), REAL]
_CUTOFF = "The distance at which the term goes smoothly to zero, in bohr."
_OPTIONAL_CUTOFF = f"{_CUTOFF} Default: none, or in a cell the most that fits."


class PairTerm(Section):
    """The electron-electron term of the Jastrow factor."""

    scale: _Scale = Field(default=0.8, description=_SCALE)
    order: Annotated[int, Field(ge=1, le=6), WHOLE] = 6
    """The highest power of t in the term. With 1, the term is the Pade function alone."""
    cutoff: _Cutoff | None = Field(default=None, description=_OPTIONAL_CUTOFF)


class ThreeBodyTerm(Section):
    """The electron-electron-nucleus term of the Jastrow factor, with a part for each nucleus."""

    scale: _Scale = Field(default=0.8, description=_SCALE)


class ElectronNucleusTerm(Section):
    """The electron-nucleus term of the Jastrow factor."""

    scale: _Scale = Field(default=0.8, description=_SCALE)
    cutoff: _Cutoff | None = Field(default=None, description=_OPTIONAL_CUTOFF)


class FactorizedTerm(Section):
    """The factorized three-body term of the Jastrow factor."""

    scale: _Scale = Field(default=0.8, description=_SCALE)
    cutoff: _Cutoff = Field(default=8.0, description=_CUTOFF)


class LongRangeTerm(Section):
    """The term of the Jastrow factor in reciprocal space."""

    shells: Annotated[int, Field(ge=1, le=50), WHOLE] = 4
    """The number of shells of wave vectors, each with one parameter."""


class JastrowTerms(Section):
    """These keys build the Jastrow factor term by term. A term that you do not name is left out."""

    place = "under `wavefunction.jastrow`"

    electron_electron: PairTerm | None = None
    """The term that depends on the distance between two electrons."""
    electron_nucleus: ElectronNucleusTerm | None = None
    """The term that depends on the distance from an electron to a nucleus."""
    electron_electron_nucleus: ThreeBodyTerm | None = None
    """The three-body term, which depends on the distances among two electrons and a nucleus."""
    factorized_three_body: FactorizedTerm | None = None
    """A factorized form of the three-body term, which is faster for molecules with many atoms."""
    long_range: LongRangeTerm | None = None
    """In a cell, the [pair term in reciprocal space](periodic.md)."""


_Jastrow = Annotated[_JastrowName | JastrowTerms, by_shape(_JastrowName, mapping=JastrowTerms)]


class WavefunctionInput(Section):
    """The trial wave function."""

    place = "under `wavefunction`"

    file: FilePath | None = None
    """The `wavefunction.h5` of an earlier run. It cannot be combined with the other keys in this
    table."""
    orbitals: OrbitalsInput = OrbitalsInput()
    """Where the orbitals come from."""
    cusp_correction: Flag = True
    """Correct Gaussian orbitals so that they have the [cusp](methods.md#cusp-correction) at each
    nucleus without a pseudopotential. It does not apply in a cell."""
    jastrow: _Jastrow = "three_body"
    """The [Jastrow factor](methods.md#jastrow-factor), by name or term by term. `two_body` has the
    electron-electron and electron-nucleus terms. `three_body` adds whichever form of the three-body
    term is faster for a system of this size. In a cell, both names give the two-body terms and
    [`long_range`](periodic.md#jastrow-factor)."""
