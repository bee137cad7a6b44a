"""The parts of the input reference that the schema cannot supply."""

from pyqmc_mpi.formats import limits

INTRODUCTION = """\
<!-- Do not edit: python -m pyqmc_mpi.input.reference > docs/input.md -->
# Input reference

One YAML file describes a run. The shortest useful input gives a geometry and the statistical error
that you want in the energy, in hartree:

```yaml
system: {xyz: water.xyz, ecp: ccecp}
target_error: 1e-3
```

The program then [plans the run itself](methods.md#runs-with-no-stages). To choose the calculations
yourself, list them under `stages`:

```yaml
seed: 1
system:
  units: bohr
  atoms:
    - [Li, 0, 0, 0]
    - [H, 0, 0, 3.015]
wavefunction:
  orbitals: {basis: cc-pvtz}
stages:
  - optimize
  - vmc: {walkers: 512, steps: 2000}
  - dmc: {walkers: 2048, timestep: [0.02, 0.01, 0.005], target_error: 1e-3}
```

If the input has a mistake, the error message gives the file, the line and the key. It counts the
entries of a list from 0:

    lih.yaml:12: stages[2].dmc.timestpe: unknown key. Did you mean `timestep`? ...

The program also refuses a key that would have no effect, such as `window` without
`branching: none`. This page lists all the keys, and then describes the [syntax](#syntax) of values,
the ways to give the [atoms](#atoms), the text [encodings](#encodings) and the size
[limits](#limits)."""

SYNTAX = f"""\
## Syntax

Each value is read as the type that its key expects. So the element `No` and the title `NO` need no
quotes, although YAML would usually read them as false.

| Kind of value | How to write it |
|---|---|
| Number | `0.001`, `1e-3` or `1.0D-3`, with no commas. An integer may be `1e5` or `100_000`. |
| True or false | `true`, `false`, `yes`, `no`, `on` or `off`, in upper or lower case |
| One of a key's choices | In upper or lower case, with either `-` or `_` between words |
| Time | `MM:SS`, `HH:MM:SS`, `D-HH`, `D-HH:MM`, `D-HH:MM:SS`, `90s`, `30m`, `12h`, `2d`, `1h30m` |
| Time with no unit | A bare number means seconds, whereas in SLURM it means minutes. |
| Path | A relative path starts from the input file's folder. `~` is your home folder. |
| Section with all its defaults | `vmc: {{}}` or `vmc:`. A stage may also be just `- vmc`. |
| `null` | If the key has no fixed default, this is the same as leaving the key out. |

You can use YAML's anchors, aliases and merge key `<<`, as in the example below. The program refuses
tags that name objects, repeated keys, and a second YAML document in the same file.

```yaml
# fragment
stages:
  - vmc: &size {{walkers: 1024, steps: 1e4}}
  - dmc: {{<<: *size, timestep: 0.01}}
```

## Atoms

The value of `atoms` may be a list of rows such as `[O, 0, 0, 0]` or `O 0 0 0`, a single line such
as `H 0 0 0; H 0 0 1.4`, or a block of text:

```yaml
system:
  units: angstrom
  atoms: |
    He        0.0  0.0  0.0
    ghost-He  0.0  0.0  2.97
```

Give an element as a symbol in upper or lower case, as a label such as `H1`, or as an atomic number.
`D` and `T` are read as hydrogen. A ghost atom has basis functions but no nucleus. Write it as
`ghost-He`, `X-He`, `@He`, `Gh(He)` or `He-Bq`.

An XYZ file must hold a single geometry, which is in angstrom unless `units` says otherwise. If the
file mentions bohr, you must give `units`. In both an XYZ file and a block of text, the two header
lines (the atom count and the comment line) are optional. The reader ignores blank lines, `#`
comments and any columns after z. It also ignores lines after the counted atoms, such as those in
QM9 files, unless they contain more atoms.

An extended XYZ file may have its columns in any order that its `Properties` field declares.

### Crystals from files

The name of the file in `xyz` tells its format. CIF and POSCAR files are always in angstrom.

| Name | Format |
|---|---|
| `*.cif`, `*.mcif` | CIF, with one structure |
| `*POSCAR*`, `*CONTCAR*`, `*.vasp` | POSCAR, with the line of elements that VASP 4 did not write |
| Any other | XYZ, extended XYZ or a Z-matrix |

An extended XYZ file with `Lattice="..."` or `Lattice=[[...], [...], [...]]` is a
[solid](periodic.md), unless it has `pbc="F F F"`. Mixed flags, and a cell in any other form, are
refused.

The symmetry of a CIF comes from its list of operations, or else from its Hall symbol, its
Hermann-Mauguin symbol or the number of its space group. A site within 0.1 angstrom of its own
images is moved onto their centre, so 0.3333 becomes 1/3.

| A CIF has | Outcome |
|---|---|
| A site with occupancy 0 | The site is left out. |
| Any other occupancy but 1 | Refused |
| Atoms that differ from `_chemical_formula_sum` times `_cell_formula_units_Z` | Refused |
| A cell without the symmetry of its space group, or a space group that is unknown | Refused |
| Fewer operations than its space group needs for these sites, and no formula with Z | Refused |
| Other differences between its operations and its symbols, or a site listed twice | Warning |

Some space groups have two origins. If a file has no operations, and no `:1` or `:2` after the
symbol, its formula decides. Failing that, if one origin only multiplies the atoms and crowds them,
the other is taken with a warning. Otherwise the file is refused.

### Z-matrices

Both `atoms` and the file named by `xyz` may hold a Z-matrix, with angles in degrees:

```yaml
system:
  units: angstrom
  atoms: |
    O
    O 1 1.47
    H 1 r 2 99.0
    H 2 r 1 99.0 3 -d
    r = 0.96
    d = 115
```

A row refers to earlier atoms by their row numbers or labels. `X` is a dummy atom, which is removed
from the final geometry. Each value is a number, or a variable with an optional sign. Expressions
are not evaluated. The reader also accepts the column layouts of ORCA and MOPAC. It places the first
atom at the origin, the second on the z axis and the third in the xz plane.

### Charge and spin in a geometry

An XYZ file or a block of atoms may state its charge and spin in the fields below, and the log says
when they are used. Fields may be in upper or lower case, and have `:` for `=`.

| The geometry has | Meaning |
|---|---|
| `-1 1` alone on the comment line, or before pasted atoms | The charge, then the multiplicity |
| `charge=-1`, or `total_charge`, `net_charge`, `molecular_charge`, `chrg`, `chg` | The charge |
| `multiplicity=3`, or `spin_multiplicity`, `molecular_multiplicity`, `mult` | 2S + 1 |
| `2S=2`, or `unpaired`, `uhf`, `magmom` | Up minus down electrons |
| `spin=2` | S, 2S or 2S + 1. If more than one fits the electrons, the run asks for `spin`. |
| A column `initial_charges`, `charges` or `charge` | Its sum is the charge. |
| A column whose name ends in `magmom(s)` or `magnetic_moment(s)` | The size of its sum is 2S. |

A column of zeros states nothing. Other text, such as `scan s=1 c=2`, is not read. Words such as
`anion` and `triplet` give a warning if nothing else sets the state.

All statements must agree with each other, with `charge` and `spin` in the input, and with stored
orbitals. A contradiction is an error, and so is a spin that the electrons cannot have. To use one
geometry for several states, leave the state out of its file. If a value or a sum is not within 0.1
of a whole number, the run asks for the key.

A solid with a moment above 0.01 on any atom is refused. A molecule whose atoms have opposite
moments needs the `method` `uhf`, `casci`, `casscf` or `sci`. These look for the lowest state of the
total spin, and do not start from the moments. Moments count as opposite from 0.1 if they cancel,
and otherwise from 0.5 against their sum.

### Checks of the geometry

To catch a repeated atom or the wrong unit, the program compares each distance with the usual bond
length between the two elements:

| Geometry | Outcome |
|---|---|
| Two atoms, which may be ghosts, are within 0.01 bohr of each other. | Refused |
| Two atoms, at least one heavier than He, are closer than 25 % of a bond length. | Refused |
| Every atom has a neighbour closer than 62 % of a bond length (see below). | Refused |
| Any other two atoms are closer than 70 % of a bond length. | Warning |
| In angstrom, every atom is 1.55 to 2.3 bond lengths from its nearest neighbour. | Warning |

The third check applies only if there are three or more atoms, and at least one is heavier than He.
In a solid it always applies, and all distances are those between nearest images, an atom's own
included. There the last check applies only if the heaviest element is Li to F, or Na to Cl.

## Encodings

Input and geometry files may be encoded in UTF-8 or UTF-16, with or without a byte-order mark, and
may use any line ending. Bytes that are not valid in these encodings are read as Windows-1252, with
a warning if they occur in a value of the input. Tabs may separate values, but YAML does not allow
them for indentation.

## Limits

| Quantity | Maximum |
|---|---|
| Size of an input or geometry file | {limits.MAX_FILE_BYTES // 1024**2} MiB |
| Levels of nesting in the YAML | {limits.MAX_NESTING} |
| YAML aliases | {limits.MAX_ALIASES:,} |
| Values, after aliases are expanded | {limits.MAX_VALUES:,} |
| Atoms, in any format | {limits.MAX_ATOMS:,} |
| Symmetry operations in a CIF | {limits.MAX_OPERATIONS:,} |
| Electrons, including those that pseudopotentials replace | {limits.MAX_ELECTRONS:,} |
| Absolute value of a coordinate | {limits.MAX_COORDINATE:,.0f} bohr |
| Stages | {limits.MAX_STAGES:,} |
| Walkers | {limits.MAX_WALKERS:,} |
| Steps | {limits.MAX_STEPS:,} |"""
