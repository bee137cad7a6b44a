"""Each bad input is refused with its line, its key and the fix."""

from pathlib import Path

import pytest

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats import limits
from pyqmc_mpi.input import read_input

HE = "system: {units: bohr, atoms: [[He, 0, 0, 0]]}\n"
ONE_S = "functions: [{type: 1s, zeta: 1.7}]"
CAS = "method: casscf, active_space:"


@pytest.mark.parametrize(
    ("stage", "key", "fix"),
    [
        ("dmc: {timestpe: 0.01}", ".dmc.timestpe", "Did you mean `timestep`?"),
        ("dmc: {tau: 0.01}", ".dmc.tau", "Did you mean `timestep`?"),
        ("vmc: {timestep: 0.01}", ".vmc.timestep", "belongs in a `dmc` stage"),
        ("dmc: {branching: splitjion}", ".dmc.branching", "Did you mean `split_join`?"),
        ("vmc: {steps: 1, steps: 2}", ".vmc.steps", "repeated key, first on line 4"),
        ("optimise", "", "Did you mean `optimize`?"),
        ("{vmc: , steps: 2}", ".steps", "Indent it under `vmc`"),
        ("{vmc: , dmc: }", ".dmc", "Start each stage with `-`"),
        ("[vmc]", "", "expected a stage"),
        ("vmc: 5", ".vmc", "expected `key: value` pairs"),
        ("vmc: {walkers: 1,000}", ".vmc.000", "comma inside a number"),
        ("vmc: {walkers: 10.000}", ".vmc.walkers", "units or thousands"),
        ("vmc: {walkers: 2.5}", ".vmc.walkers", "whole number"),
        ("vmc: {walkers: true}", ".vmc.walkers", "whole number"),
        ("vmc: {walkers: 0}", ".vmc.walkers", "at least 1"),
        ("dmc: {walkers: [8, 1000000001]}", ".dmc.walkers[1]", "at most 1000000000"),
        (f"vmc: {{steps: {2**31}}}", ".vmc.steps", "at most 2147483647"),
        ("vmc: {steps: }", ".vmc.steps", "found nothing"),
        ("dmc: {timestep: .nan}", ".dmc.timestep", "expected a number"),
        ("dmc: {timestep: 1e999}", ".dmc.timestep", "too large"),
        ("dmc: {timestep: '0,01'}", ".dmc.timestep", "with a point"),
        ("dmc: {timestep: [0.01]}", ".dmc.timestep", "two or more"),
        ("dmc: {timestep: [0.01, 1e-2]}", ".dmc.timestep[1]", "twice"),
        ("dmc: {timestep: [0.1, 0.2], walkers: [8, 16]}", ".dmc.walkers", "not both"),
        ("dmc: {window: 4.0}", ".dmc.window", "without `branching: none`"),
        ("dmc: {branching: none, branch_interval: 2}", ".dmc.branch_interval", "no effect"),
        ("dmc: {localization: locality}", ".dmc.localization", "without `system.ecp`"),
        ("vmc: {proposal: spherical, moves: all_electrons}", ".vmc.proposal", "`drift` or `cube`"),
        ("vmc: {step_size: 0.3}", ".vmc.step_size", "`proposal: drift`"),
        ("optimize: {parameters: exponents}", ".optimize.parameters", "Slater orbitals"),
        ("optimize: {parameters: [csf]}", ".optimize.parameters", "casscf"),
        (
            "optimize: {method: reconfiguration, variance_share: 0.1}",
            ".optimize.variance_share",
            "`method: linear`",
        ),
    ],
)
def test_stage(refusal, stage, key, fix):
    message = refusal(f"{HE}stages:\n- vmc\n- {stage}\n")
    assert message.startswith(f"in.yaml:4: stages[1]{key}: ")
    assert fix in message


@pytest.mark.parametrize(
    ("orbitals", "key", "fix"),
    [
        ("basis: sto-3g, file: a.molden", "basis", "one source"),
        (f"file: a.molden, slater: {{{ONE_S}, up: [[1]]}}", "slater", "one source"),
        ("method: CASSCF", "method", "needs `active_space"),
        ("active_space: {electrons: 2, orbitals: 2}", "active_space", "`method: casci`"),
        (f"{CAS} {{electrons: 4, orbitals: 4}}", "active_space.electrons", "even number"),
        (f"{CAS} {{electrons: 2}}", "active_space.orbitals", "required"),
        ("threshold: 0.1", "threshold", "no effect"),
        ("basis: {Hx: sto-3g}", "basis.Hx", "not an element"),
        ("basis: {He: sto-3g, he: 6-31g}", "basis.he", "twice"),
        (f"slater: {{{ONE_S}, up: [[1, 0]]}}", "slater.up[0]", "expected 1 coefficients"),
        (f"slater: {{{ONE_S}, up: [[1]], down: [[]]}}", "slater.down[0]", "found 0"),
        *(
            (f"slater: {{functions: [{{zeta: 1, {keys}}}], up: [[1]]}}", key, fix)
            for keys, key, fix in [
                ("type: 2p", "slater.functions[0].type", "2px"),
                ("type: 2dxy", "slater.functions[0].type", "starts at n = 3"),
                ("type: 4f+4", "slater.functions[0].type", "4f-3"),
                ("type: 1s, atom: 2", "slater.functions[0].atom", "no atom 2"),
            ]
        ),
    ],
)
def test_orbitals(refusal, orbitals, key, fix):
    message = refusal(f"{HE}wavefunction:\n  orbitals: {{{orbitals}}}\n")
    assert message.startswith(f"in.yaml:3: wavefunction.orbitals.{key}: ")
    assert fix in message


@pytest.mark.parametrize(
    ("text", "start", "fix"),
    [
        ("target_error: 1e-3\nstages: [vmc]", "2: target_error", "beside `stages`"),
        ("compute: atomisatoin", "2: compute", "Did you mean `atomization`?"),
        ("seed: -1", "2: seed", "at least 0"),
        (f"seed: {2**63}", "2: seed", "at most 9223372036854775807"),
        ("seed: 1\nseed: 1", "3: seed", "first on line 2"),
        ("basis: cc-pvdz", "2: basis", "belongs under `wavefunction.orbitals`"),
        ("stages: []", "2: stages", "empty"),
        ("stages:\n  vmc: {}", "2: stages", "start each line with `- `"),
        ("walltime: 0", "2: walltime", "above 0"),
        ("quadrature_points: 13", "2: quadrature_points", "6, 12, 26, 32, 50"),
        ("quadrature_points: 12", "2: quadrature_points", "without `system.ecp`"),
        ("start_from: a\nwavefunction: {jastrow: none}", "3: wavefunction.jastrow", "start_from"),
        ("wavefunction: {file: a.h5, orbitals: {}}", "2: wavefunction.orbitals", "beside `file`"),
        ("wavefunction: {jastrow: {}}", "2: wavefunction.jastrow", "`jastrow: none`"),
        ("wavefunction: {jastrow: null}", "2: wavefunction.jastrow", "none, two_body"),
        ("wavefunction: {jastrow: none}\nstages: [optimize]", "3: stages[0]", "a Jastrow factor"),
        ("observables: {origin: [0, 0, 0]}", "2: observables.origin", "`dipole`"),
        ("observables: {density_at: [[0, 0]]}", "2: observables.density_at[0]", "three numbers"),
        ("observables: {density_at: [[0, 0, 0]]}\nstages: [dmc]", "2: observables", "`vmc` stage"),
        ("title: !!python/name:os.getcwd ''", "2: title", "not allowed"),
        ("title: a: b", "2: ", "in quotes"),
        ("stages: [vmc,\n  dmc\nseed: 1", "4: ", "from line 2"),
        ("stages:\n\t- vmc", "3: ", "tabs"),
        ("title: a\x07", "2: ", "control character"),
        ("---\nseed: 1", "2: ", "second YAML document"),
        ("title: &a [*a]", "2: title[0]", "needs a complete &a"),
    ],
)
def test_whole_input(refusal, text, start, fix):
    message = refusal(HE + text)
    assert message.startswith(f"in.yaml:{start}")
    assert fix in message


def test_too_few_slater_orbitals(refusal):
    text = HE.replace("units", "spin: 2, units")
    text += f"wavefunction: {{orbitals: {{slater: {{{ONE_S}, up: [[1]]}}}}}}"
    assert "2 up electrons need 2 rows" in refusal(text)


def test_several_faults_are_listed_in_the_order_of_the_file(refusal):
    lines = refusal(f"walltime: never\n{HE}seed: x").splitlines()
    assert [line.split(": ")[0] for line in lines] == ["in.yaml:1", "in.yaml:3"]


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
TOWER = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(30))
FILES = {
    "is empty": "# nothing\n",
    "there is no molecule": "seed: 1",
    "not a text file": b"\x89HDF\r\n\x1a\n\0\0\0\0",
    "larger than the limit": "#" * (limits.MAX_FILE_BYTES + 1),
    "deeper than the limit": "[" * 100_000,
    "nesting is deeper": TOWER,
    "limit of 100000 values": BOMB,
    "limit of 1000 aliases": "a: &a x\nb: [" + "*a, " * 1001 + "]",
    "aliases written out": "a: &a " + "x" * 100_000 + "\nb: [" + "*a, " * 30 + "]",
}


@pytest.mark.parametrize("cause", FILES)
def test_unusable_files_and_limits(refusal, cause):
    assert cause in refusal(FILES[cause])


def test_unreadable_files(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: No such file"):
        read_input(tmp_path / "absent.yaml")
    with pytest.raises(InputError, match="Is a directory"):
        read_input(tmp_path)


def test_bad_mappings():
    loop = {}
    loop["system"] = loop
    with pytest.raises(InputError, match="nesting"):
        read_input(loop)
    with pytest.raises(InputError, match=r"^input: seed: .* found set"):
        read_input({"seed": {1}})
    with pytest.raises(InputError, match=r"^input: stages\[0\]\.vmc\.steps: ") as caught:
        read_input({"start_from": Path("old"), "stages": [{"vmc": {"steps": 0}}]})
    assert caught.value.key == ("stages", 0, "vmc", "steps")


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("wavefunction: {orbitals: {basis: {He: a, Ne: b}}}", "2: wavefunction.orbitals.basis.Ne"),
        ("observables: {forward_time: 2}\nstages: [vmc]", "2: observables.forward_time"),
    ],
)
def test_harmless_keys_without_effect_give_a_warning(read, text, start):
    (warning,) = read(HE + text).warnings
    assert warning.startswith(f"in.yaml:{start}: has no effect")
