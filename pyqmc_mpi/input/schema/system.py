"""The keys under `system`."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter

from pyqmc_mpi.formats.geometry.elements import element
from pyqmc_mpi.formats.geometry.rows import split_fields
from pyqmc_mpi.formats.geometry.xyz import parse_atom, parse_table, starts_zmatrix
from pyqmc_mpi.formats.limits import MAX_ATOMS, MAX_ELECTRONS
from pyqmc_mpi.formats.values import BadValueError
from pyqmc_mpi.input.schema.cell import ElectronGas, Lattice, Supercell, TwistGrid, Twists
from pyqmc_mpi.input.schema.section import Section, by_shape
from pyqmc_mpi.input.schema.values import (
    REAL,
    WHOLE,
    FilePath,
    Flag,
    Name,
    Point,
    element_keys,
    to_name,
    to_word,
)
from pyqmc_mpi.system import ELEMENTS, Floats

_UNITS = {"au": "bohr", "a.u.": "bohr", "bohrs": "bohr"} | dict.fromkeys(
    ("å", "ang", "angstroms", "ångström"), "angstrom"
)


class AtomInput(Section):
    """Written as [symbol, x, y, z]."""

    symbol: Annotated[str, BeforeValidator(element)]
    """The element."""
    position: Point
    """x, y and z."""
    ghost: Flag = False
    """Basis functions, but no nucleus."""


class EcpFile(Section):
    """This form of `ecp` reads a pseudopotential from a file."""

    file: FilePath
    """The file that holds the pseudopotential, in NWChem's format or as QMCPACK's XML table."""


def _atom(value: object) -> object:
    match value:
        case str(line) | [str(line)]:
            return parse_atom(split_fields(line))._asdict()
        case [symbol, [*position]]:
            return parse_atom([symbol, *position])._asdict()
        case [*fields]:
            return parse_atom(fields)._asdict()
    return value


def table_text(value: object) -> str | None:
    """The value of `atoms` as lines of text, if its rows cannot be read one by one."""
    if isinstance(value, str) and "\n" in value.strip():
        return value
    rows = value.split(";") if isinstance(value, str) else value
    if not isinstance(rows, list):
        return None
    text = "\n".join(" ".join(map(str, row)) if isinstance(row, list) else str(row) for row in rows)
    return text if starts_zmatrix(text) else None


def _atoms(value: object) -> object:
    if (text := table_text(value)) is not None:
        return [atom._asdict() for atom in parse_table(text).atoms]
    if not isinstance(value, str):
        return value
    if ";" in value:
        return [row for row in value.split(";") if row.strip()]
    # YAML folds a block that is pasted without `|` into one line.
    if re.match(r"\s*[A-Za-z]\w*\s+[A-Za-z]\w*[\s,]+\w", value):
        raise BadValueError("write a Z-matrix with one row a line, after `atoms: |`.")
    fields = split_fields(value)
    return [fields[start : start + 4] for start in range(0, len(fields), 4)]


def _units(value: object) -> object:
    return _UNITS.get(str(value).strip().lower(), to_word(value))


_OneEcp = Annotated[Name | EcpFile, by_shape(Name, mapping=EcpFile)]


def _ecp(value: object) -> object:
    if value is None or isinstance(value, EcpFile):
        return value
    if not isinstance(value, Mapping):
        return None if to_word(value) == "none" else to_name(value)
    if "file" in value:
        return EcpFile.model_validate(value)
    return TypeAdapter(dict[str, _OneEcp]).validate_python(element_keys(value))


def is_all_electron(ecp: object) -> bool:
    """For the value that `ecp` gives to one element."""
    return isinstance(ecp, str) and ecp.lower() == "none"


_Atoms = Annotated[
    list[Annotated[AtomInput, BeforeValidator(_atom)]],
    Field(min_length=1, max_length=MAX_ATOMS),
    BeforeValidator(_atoms),
]


_Charge = Annotated[int, Field(ge=-MAX_ELECTRONS, le=MAX_ELECTRONS), WHOLE]
_Spin = Annotated[int, Field(ge=0, le=MAX_ELECTRONS), WHOLE]
_Moment = Annotated[float, Field(ge=-MAX_ELECTRONS, le=MAX_ELECTRONS), REAL]
_Moments = Annotated[list[_Moment], Field(min_length=1, max_length=MAX_ATOMS)]
_Fragment = Annotated[list[Annotated[int, Field(ge=1, le=MAX_ATOMS), WHOLE]], Field(min_length=1)]


_Root = Annotated[int, Field(ge=1, le=20), WHOLE]


class StateInput(Section):
    """One of the `states` of `compute: excitation`."""

    place = "in a member of `states`"

    spin: _Spin | None = None
    """As under `system`. Default: that of the ground state."""
    irrep: Name | None = None
    """As under `system`."""
    root: _Root = 1
    """As under `system`."""


class SystemInput(Section):
    """What to compute. You may leave out the geometry if the orbitals come from a file."""

    place = "under `system`"

    units: Annotated[Literal["bohr", "angstrom"], BeforeValidator(_units)] | None = None
    """The unit of the coordinates. It is required with `atoms`. With `xyz`, the default is
    angstrom."""
    atoms: _Atoms | None = None
    """The geometry, as rows of `[element, x, y, z]`, a block of text, or a Z-matrix."""
    xyz: FilePath | None = None
    """An XYZ, Z-matrix, CIF or POSCAR file that holds the geometry, in place of `atoms`. Extended
    XYZ, CIF and POSCAR give the `lattice` too."""
    lattice: Lattice | None = None
    """For a [solid](periodic.md), the three vectors of the cell that holds `atoms`, as rows in
    `units`."""
    supercell: Supercell | None = None
    """The simulation cell, as three multiples of the rows of `lattice`, or as a matrix of whole
    numbers that multiplies them. Default: that cell itself."""
    twists: Twists = None
    """In a cell, the twists to average over: rows of fractions of the supercell's reciprocal
    vectors, or `{grid: [2, 2, 2]}`. Default: Gamma, or a grid for a [metal](periodic.md#metals)
    with no `stages`, or [those of the orbital file](periodic.md#bands-from-a-file)."""
    electron_gas: ElectronGas | None = None
    """The electron gas, in place of a geometry."""
    charge: _Charge = 0
    """The total charge. One that the orbital file or the [geometry](#charge-and-spin-in-a-geometry)
    states replaces the default."""
    spin: _Spin | None = None
    """The number of up electrons minus the number of down electrons: 0 for a singlet, 2 for a
    triplet. One that the orbital file or the [geometry](#charge-and-spin-in-a-geometry) states
    replaces the default. Default: the ground term for an atom. A molecule has the lowest spin, or
    Hund's if a degenerate level is half filled; [in doubt](state.md#the-default-spin), the run
    asks."""
    moments: _Moments | None = None
    """[Starting moments](state.md#starting-moments) for an unrestricted SCF: up minus down
    electrons on each of the `atoms`, as in `[2, -2, 0, 0]`. In a molecule their sum is the spin.
    Default: those of the [geometry](#charge-and-spin-in-a-geometry), or none."""
    irrep: Name | None = None
    """The symmetry of a [named state](excited.md#naming-a-state), such as `B1`, `Pi_g` for a linear
    molecule, or `P` for an atom. Default: any."""
    root: _Root | None = None
    """The place of a named state, counted from 1 among the states of its `spin`, and of its `irrep`
    if that is given. Default: 1."""
    ecp: Annotated[str | EcpFile | dict[str, str | EcpFile] | None, BeforeValidator(_ecp)] = None
    """The pseudopotentials. Give a name such as `ccecp`, a file as `{file: PATH}`, or either of
    these for each element, as in `{O: ccecp}`. Default: `none` (all-electron). Beyond krypton you
    must write `none` to get that, for all elements or for one."""
    ion_spin: _Spin | None = None
    """With `compute: ionization`, the spin of the ion. An open-shell molecule needs it. Default:
    the ground term for an atom, and 1 for a closed-shell molecule."""
    fragments: list[_Fragment] | None = None
    """With `compute: interaction`, the atoms of each fragment, counted from 1, as in `[[1, 2, 3],
    [4, 5, 6]]`. Default: the bonded groups, in the order of their first atoms."""
    fragment_charges: list[_Charge] | None = None
    """The charge of each fragment, or with `compute: atomization` of each atom. A charged system
    needs it. Default: all 0."""
    fragment_spins: list[_Spin] | None = None
    """The spin of each fragment, or with `compute: atomization` of each atom. Default: as for
    `spin`."""

    @property
    def names_a_state(self) -> bool:
        return self.irrep is not None or self.root is not None

    @property
    def kind(self) -> Literal["molecule", "solid", "gas"]:
        """It selects the rules of the input, and what builds the system."""
        if self.electron_gas:
            return "gas"
        return "solid" if self.lattice else "molecule"

    @property
    def nuclei(self) -> list[str]:
        """The symbols of the atoms that are not ghosts."""
        return [atom.symbol for atom in self.atoms or () if not atom.ghost]

    @property
    def protons(self) -> int:
        return sum(ELEMENTS.index(symbol) + 1 for symbol in self.nuclei)

    @property
    def has_moments(self) -> bool:
        """`moments` that are all 0 state that there are none."""
        return any(self.moments or ())

    @property
    def copies(self) -> int:
        """Those of the given cell that the `supercell` holds."""
        return round(abs(float(np.linalg.det(self.supercell or np.eye(3)))))

    @property
    def stated_charge(self) -> int | None:
        return self.charge if "charge" in self.model_fields_set else None

    @property
    def has_one_twist(self) -> bool:
        return not isinstance(self.twists, TwistGrid) and len(self.twists or [0]) == 1

    @property
    def all_twists(self) -> Floats:
        """(any, 3), where they are stated."""
        return self.twists.points if isinstance(self.twists, TwistGrid) else np.array(self.twists)

    @property
    def first_twist(self) -> tuple[float, ...]:
        return tuple(self.twists[0]) if isinstance(self.twists, list) else (0.0, 0.0, 0.0)
