"""The parts of the input reference that the schema cannot supply."""

from pyqmc_mpi.input.schema import limits

INTRODUCTION = """\
<!-- Do not edit: python -m pyqmc_mpi.input.reference > docs/input.md -->
# Input reference

A run is one YAML file. The shortest names a geometry and the error wanted, in hartree:

```yaml
system: {xyz: water.xyz, ecp: ccecp}
target_error: 1e-3
```

To choose the steps yourself, list them under `stages`:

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

A fault is reported with its file, line and key, with list entries counted from 0:

    lih.yaml:12: stages[2].dmc.timestpe: unknown key. Did you mean `timestep`? ...

A key that would have no effect, such as `window` without `branching: none`, is refused too.
After the keys come [syntax](#syntax), [atoms](#atoms), [encodings](#encodings) and
[limits](#limits)."""

SYNTAX = f"""\
## Syntax

The key decides what a value means, so the element `No` and the title `NO` need no quotes.

| Value | Forms |
|---|---|
| Number | `0.001`, `1e-3`, `1.0D-3`. An integer may be `1e5` or `100_000`. No commas. |
| True or false | Also `yes`, `no`, `on` and `off`, in any case |
| Choice | Any case, with `-` or `_` |
| Time | `MM:SS`, `HH:MM:SS`, `D-HH`, `D-HH:MM`, `D-HH:MM:SS`, `90s`, `30m`, `12h`, `2d`, `1h30m` |
| Bare number as a time | Seconds, unlike SLURM, where it is minutes |
| Path | Relative to the input file; `~` is the home folder |
| Section with its defaults | `vmc: {{}}` or `vmc:`; for a stage also `- vmc` |
| `null` | For a key with no fixed default, the same as leaving it out |

Anchors, aliases and `<<` work. Tags that name objects, repeated keys and a second document are
refused.

```yaml
# fragment
stages:
  - vmc: &size {{walkers: 1024, steps: 1e4}}
  - dmc: {{<<: *size, timestep: 0.01}}
```

## Atoms

`atoms` takes rows of `[O, 0, 0, 0]` or `O 0 0 0`, a line such as `H 0 0 0; H 0 0 1.4`, or a
block:

```yaml
system:
  units: angstrom
  atoms: |
    He        0.0  0.0  0.0
    ghost-He  0.0  0.0  2.97
```

An element is a symbol in any case, a label such as `H1`, or an atomic number. `D` and `T` are
hydrogen. A ghost, which has basis functions but no nucleus, is `ghost-He`, `X-He`, `@He`,
`Gh(He)` or `He-Bq`.

An XYZ file holds one geometry, in angstrom unless `units` says otherwise. In it, and in a block,
the two header lines are optional, and blank lines, `#` comments and columns after z are ignored.
Lines after the counted atoms, such as QM9's, are ignored unless they hold more atoms. A file that
mentions bohr needs `units`.

Extended XYZ may have its columns in any order that `Properties` declares. Periodic systems are not
supported, so a cell, such as `Lattice`, is refused unless the line also has `pbc="F F F"`.
A comment line that only seems to give a cell, such as `10.0 10.0 10.0`, gives a warning.

### Z-matrices

`atoms` and the file under `xyz` may also be a Z-matrix, with angles in degrees:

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

A row names earlier atoms by row number or by label. `X` is a dummy atom, which is dropped. A value
is a number, or a variable with an optional sign; expressions are not evaluated. The column layouts
of ORCA and MOPAC are read too. The first atom is at the origin, the second on the z axis and the
third in the xz plane.

### Charge and spin on the comment line

The log names a charge or multiplicity that is taken from the text around the atoms. `charge` and
`spin` in the input always win, with a warning if they differ, and so do stored orbitals. A
multiplicity is not used with another charge than its own.

| The line says | Outcome |
|---|---|
| `-1 1`, also before pasted atoms | Charge and multiplicity |
| `charge=-1 multiplicity=1`, `chrg: -1, mult: 1`, `q=-1 S=0` | Used |
| `2S=2`, `uhf=2`, `2 unpaired`, `spin=triplet`, `spin=3/2`, `spin=0` | Used |
| `spin=2`, or any integer above 0 | 2S or the multiplicity, whichever can fit, with a warning |
| Values that the atoms cannot have, or that contradict each other | Not used, with a warning |
| `anion`, `triplet`, `name -1 1`, a column of charges | Not used, with a warning if it matters |
| `-1` alone, `OH-`, `[OH-]`, `nelec=10`, `magmom=2` | Not used, with a warning if it matters |

Distances are compared with a usual bond between the two elements:

| Geometry | Outcome |
|---|---|
| Two atoms, ghosts included, within 0.01 bohr | Refused |
| A pair under 25 % of a bond, with an atom heavier than He | Refused |
| Three or more atoms, one heavier than He, each within 62 % of a bond of another | Refused |
| Any other pair under 70 % of a bond | Warning |
| In angstrom, every atom 1.55 to 2.3 bonds from its nearest neighbour | Warning |

## Encodings

Input and XYZ files may be UTF-8 or UTF-16, with or without a byte-order mark, and with any line
ending. Other bytes are read as Windows-1252, with a warning if they are in a value of the input.
Tabs may separate values, but cannot indent YAML.

## Limits

| What | At most |
|---|---|
| Size of an input or XYZ file | {limits.MAX_FILE_BYTES // 1024**2} MiB |
| Levels of nesting | {limits.MAX_NESTING} |
| Aliases | {limits.MAX_ALIASES:,} |
| Values, with aliases written out | {limits.MAX_VALUES:,} |
| Atoms | {limits.MAX_ATOMS:,} |
| Electrons, with those in the cores of pseudopotentials | {limits.MAX_ELECTRONS:,} |
| Size of a coordinate | {limits.MAX_COORDINATE:,.0f} bohr |
| Stages | {limits.MAX_STAGES:,} |
| Walkers | {limits.MAX_WALKERS:,} |
| Steps | {limits.MAX_STEPS:,} |"""
