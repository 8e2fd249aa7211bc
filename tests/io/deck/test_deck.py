import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import yaml

from chebyqmc.core import hamiltonian
from chebyqmc.errors import InputError
from chebyqmc.io.deck import load_deck, values
from chebyqmc.io.deck.reader import MAX_BYTES

H2 = "system:\n  atoms: H 0 0 0; H 0 0 0.74\n  basis: sto-3g\n"  # what follows it starts on line 4
H2_MAPPING = {"system": {"atoms": "H 0 0 0; H 0 0 0.74", "basis": "sto-3g"}}
CAS = "references:\n  cas: {electrons: 2, orbitals: 2}\n"


@pytest.fixture
def load(tmp_path):
    def load_text(text, *overrides, encoding="utf-8", **options):
        (tmp_path / "h2.yaml").write_bytes(text.encode(encoding))
        return load_deck(tmp_path / "h2.yaml", overrides, **options)

    return load_text


def value_of(deck, key):
    return reduce(getattr, key.split("."), deck)


def test_defaults(load):
    deck = load(H2)
    assert (deck.method.name, deck.method.truncation, deck.references) == ("ccmc", 2, None)
    assert (deck.system.unit, deck.system.symmetry, deck.system.orbitals) == ("angstrom", "auto", "hf")
    assert deck.shift.forcing == "critical"
    assert deck.projector.order is deck.population.target is deck.run.seed is None
    assert load(H2 + CAS).method.name == "mr-ccmc"
    assert load(H2 + "method: {name: fciqmc}").method.truncation is None
    assert values.MAX_ORBITALS == hamiltonian.MAX_ORBITALS


@pytest.mark.parametrize(
    ("text", "key", "expected"),
    [
        ("population: {target: 2e6}", "population.target", 2e6),
        ("population:\n  target: 2,000,000", "population.target", 2e6),
        ("population: {target: 2,000,000, initial: 1,500}", "population.target", 2e6),
        ("population: {target: 2,000,000,initial: 1,500}", "population.initial", 1500.0),
        ("population: {target: 2 000 000}", "population.target", 2e6),
        ("run: {iterations: 10_000}", "run.iterations", 10000),
        ("run: {iterations: 1.5E3}", "run.iterations", 1500),
        ("run: {seed: 010}", "run.seed", 10),
        ("run: {seed: 9223372036854775807}", "run.seed", 2**63 - 1),
        ("run: {target_error: 5e-4}", "run.target_error", 5e-4),
        ("run: {target_error: 5.D-4}", "run.target_error", 5e-4),
        ("run: {target_error: 5e\u22124}", "run.target_error", 5e-4),
        ("run: {wall_time: 12:00:00}", "run.wall_time", 43200.0),
        ("run: {wall_time: 1-00:00:30}", "run.wall_time", 86430.0),
        ("run: {wall_time: 1h 30min}", "run.wall_time", 5400.0),
        ("run: {wall_time: 1.5 Hours}", "run.wall_time", 5400.0),
        ("run: {checkpoint_every: 90}", "run.checkpoint_every", 90.0),
        ("Run: {Target-Error: 0.001}", "run.target_error", 1e-3),
        ("run:\nshift:\n  damping:", "shift.damping", None),
        ("method: {name: MR-CCMC}\n" + CAS, "method.name", "mr-ccmc"),
        ("method: {name: iFCIQMC}", "method.name", "i-fciqmc"),
        ("method: {name: \u201cFCIQMC\u201d}", "method.name", "fciqmc"),
        ("method: {excitations: Renormalized}", "method.excitations", "renormalised"),
        ("method: {quasi_newton: OFF}", "method.quasi_newton", False),
        ("shift: {forcing: 0}", "shift.forcing", 0.0),
        ("  symmetry: None", "system.symmetry", "none"),
        ("  symmetry: false", "system.symmetry", "none"),
        ("  unit: a.u.", "system.unit", "bohr"),
        ("  unit: Ångström", "system.unit", "angstrom"),
        ("  charge: +1", "system.charge", 1),
        ("  irrep: A'", "system.irrep", "A'"),
        ("  ecp: {No: crenbl}", "system.ecp", {"No": "crenbl"}),
        ("  occupation: {A1g: 2, E1ux: [1, 0]}", "system.occupation", {"A1g": 2, "E1ux": (1, 0)}),
        ("  determinant: {alpha: [7,100,1-3], beta: []}", "system.determinant.alpha", (1, 2, 3, 7, 100)),
        ("  determinant: {alpha: &same [1, 2], beta: *same}", "system.determinant.beta", (1, 2)),
        ("  orbitals: {casscf: {electrons: 2, orbitals: [1, 2]}}", "system.orbitals.casscf.states", 1),
        ("---\n", "system.basis", "sto-3g"),
    ],
)
def test_values_as_people_type_them(load, text, key, expected):
    value = value_of(load(H2 + text), key)
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    "atoms",
    [
        "|\n    N 0 0 0\n    O 0 0 1.15",
        ">\n    N 0 0 0\n    O 0 0 1.15",
        "\n    N 0 0 0\n    O 0 0 1.15",
        "N 0 0 0\n         O 0 0 1.15",
        '"N 0 0 0\n    O 0 0 1.15"',
        "\n  - N 0 0 0\n  - O 0 0 1.15",
        "[[N, 0, 0, 0], [O, [0, 0, 1.15]]]",
    ],
)
def test_atoms_keep_their_lines(load, atoms):
    assert load(f"system:\n  atoms: {atoms}\n  basis: sto-3g").system.atoms == "N 0 0 0\nO 0 0 1.15"


def test_a_long_line_of_atoms_that_yaml_wrapped_is_joined_again(load):
    atoms = "; ".join(f"H 0.000 0.000 {height}.125" for height in range(12))
    assert load(yaml.safe_dump({"system": {"atoms": atoms, "basis": "sto-3g"}})).system.atoms == atoms


def test_a_deck_pasted_with_its_markdown_fence(load):
    assert load(f"```yaml\n{H2}```\n").model_dump() == load(H2).model_dump()


def test_commas_within_braces_stay_in_the_value(load):
    system = load("system: {atoms: H 0,0,0; H 0,0,0.74, basis: 6-31G(d,p), spin: 0}").system
    assert (system.atoms, system.basis) == ("H 0,0,0; H 0,0,0.74", "6-31G(d,p)")


@pytest.mark.parametrize("indent", ["\t", "  ", "    ", " " * 8])
def test_tabs_and_notepad(load, indent):
    text = f"system:\r\n\tatoms:\tH 0 0 0; H 0 0 0.74\t# in Å\r\n{indent}basis: sto-3g\r\n"
    assert load(text, encoding="utf-16").model_dump() == load(H2).model_dump()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("projector:\n  ordr: 5", "line 5: projector.ordr: unknown key; did you mean order?"),
        ("projecter:", "line 4: projecter: unknown key; did you mean projector?"),
        ("seed: 1", "line 4: seed: unknown key; did you mean run.seed?"),
        ("  mult: 3", "line 4: system.mult: unknown key; did you mean system.multiplicity"),
        ("shift: {qqq: 1}", "the keys here are damping, forcing"),
        ("references:\n  cas: {electron: 2, orbitals: 2}", "did you mean electrons?"),
        ("references:\n  cas: {orbitals: 2}", "line 5: references.cas.electrons: is missing"),
        ("  orbitals: {casscf: {electrons: 2, orbitals: 2, state: 3}}", "orbitals.casscf.state: unknown key; did"),
        ("  basis: 6-31g", "line 4: system.basis: this key is repeated from line 3"),
        ("run: {seed: 1}\nRUN: {}", "line 5: RUN: this key is repeated from line 4"),
        ("projector: {order:5}", "with a space after the colon"),
        ("projector: {order: 5\nrun: {seed: 1}", "line 4: not valid YAML"),
        ("run:\n  seed: 1\n iterations: 2", "line 6: not valid YAML"),
        ('  xyz: "C:\\Users\\me.xyz"', "'single quotes'"),
        ("run: {seed: \x07}", "line 4: remove the control character"),
        ("---\nrun: {seed: 1}", "line 5: a second document"),
        ("method: ccmc", "line 4: method: expected `key: value` pairs"),
        ("method: {name: fciqcm}", "did you mean fciqmc?"),
        ("method: {semi_stochastic: maybe}", "expected true or false"),
        ("projector: {order: 65}", "from 1 to 64"),
        ("projector: {order: 2.5}", "whole number"),
        ("projector: {order: true}", "expected a number"),
        ("projector: {time_step: 0,005}", "the decimal mark is a point"),
        ("projector: {spectral_range: 1,500}", "the decimal mark is a point"),
        ("projector: {time_step: .nan}", "expected a number"),
        ("population: {target: 1e999}", "expected a number from"),
        ("population: {target: 10.000}", "ambiguous; for thousands write 10000"),
        ("population: {target: 2, 000}", "population: '000' has no value"),
        ("run: {seed: 9223372036854775808}", "whole number from 0"),
        ("run: {wall_time: 12:00}", "write 12:00:00 or 0:12:00"),
        ("run: {wall_time: 5 weeks}", "expected a time"),
        ("run: {wall_time: 0s}", "above zero"),
        ("  determinant: {alpha: [0, 1], beta: [1]}", "counted from 1"),
        ("  determinant: {alpha: [1, 1], beta: [1]}", "orbital 1 is listed twice"),
        ("  determinant: {alpha: [1 2], beta: [1]}", "with commas"),
        (
            "references:\n  determinants:\n  - {alpha: [1], beta: [1]}\n  - {alpha: [2]}",
            "7: references.determinants[2]",
        ),
        ("references: {cas: {electrons: 2, orbitals: 1-2}}", "a list in brackets"),
        ("  xyz: h2.xyz", "line 4: system.xyz: cannot be used with system.atoms"),
        ("  spin: 2\n  determinant: {alpha: [1], beta: [1]}", "has 2Ms = 0, but system.spin is 2"),
        ("projector: {order: 2, time_step: 0.1}", "cannot be used with projector.order"),
        ("population: {target: 100, reference: 10}", "cannot be used with population.target"),
        ("method: {name: fciqmc, truncation: 2}", "fciqmc is not truncated"),
        ("method: {name: fciqmc, initiator: 3}", "use i-fciqmc"),
        ("method: {name: ccmc}\n" + CAS, "line 5: references: ccmc has one reference"),
        ("references: {screen: true}", "give a cas"),
        (CAS + "  file: more.txt", "cannot be used with references.cas"),
        (CAS + "  compress: true", "line 6: references.compress: is defined for CAS(n,n) with n even and at least 6"),
        ("references: {file: a.txt, compress: true}", "applies to a CAS only"),
        ("references: {cas: {electrons: 4, orbitals: 8}, two_reference: true}", "not for CAS(4,8)"),
        ("references: {cas: {electrons: 10, orbitals: 4}}", "10 electrons do not fit in 4"),
    ],
)
def test_a_fault_names_its_place_and_cure(load, text, message):
    with pytest.raises(InputError) as error:
        load(H2 + text)
    assert "h2.yaml, line " in str(error.value)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a deck"),
        ("&FCI NORB=2,NELEC=2,\n&END\n 0.67 1 1 1 1\n", "chebyqmc init"),
        ("run: {seed: 1}", "give one of atoms, xyz and fcidump"),
        ("system: {atoms: H 0 0 0}", "system.basis: is missing"),
        ("system: {fcidump: FCIDUMP, charge: 1}", "system.charge: does not apply to an FCIDUMP"),
    ],
)
def test_the_system_must_be_described_once(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_pyscf_object_needs_no_system(load):
    assert load("system: {frozen_core: 1}", external_system=True).system.frozen_core == 1
    assert load_deck({}, external_system=True).path is None


def test_a_deck_runs_no_code(load, tmp_path):
    with pytest.raises(InputError, match="remove the tag"):
        load(H2 + f"run: !!python/object/apply:os.mkdir [{tmp_path / 'made'}]")
    assert not (tmp_path / "made").exists()


ALIASES = "a0: &a0 [" + "1," * 50 + "]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 50}]\n" for n in range(6))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * MAX_BYTES, "limit of 262,144 bytes"),
        ("run: " + "[" * 100_000, "nested more than 8"),
        (ALIASES, "limit of 200,000 values"),
        ("  ecp: [&long " + "x" * 100_000 + ", *long" * 300 + "]", "limit of 200,000 values"),
        ("run: &loop [*loop]", "follows no anchor"),
        ("run: {seed: " + "9" * 10_000 + "}", "expected a number"),
        ("run: {seed: " + "9" * 10_000 + "x}", "expected a number"),
    ],
    ids=["size", "nesting", "aliases", "aliased text", "loop", "digits", "word"],
)
def test_limits(load, text, message):
    with pytest.raises(InputError, match=message) as error:
        load(H2 + text)
    assert len(str(error.value)) < 400


def test_a_mapping_that_holds_itself_is_refused():
    loop = {}
    loop["run"] = loop
    with pytest.raises(InputError, match="nested"):
        load_deck(loop)


@pytest.mark.parametrize(
    ("overrides", "key", "expected"),
    [
        (["projector.order=3"], "projector.order", 3),
        (["Projector.ORDER = 3", "projector.order=4"], "projector.order", 4),
        (["projector.order=null", "projector.time_step=1e-2"], "projector.time_step", 0.01),
        (["projector={time_step: 0.1}"], "projector.order", None),
        (["population.target=2,000,000"], "population.target", 2e6),
        (["run.wall_time=12:00:00"], "run.wall_time", 43200),
        (["system.atoms=H 0 0 0\nH 0 0 1"], "system.atoms", "H 0 0 0\nH 0 0 1"),
        (["system.orbitals.casscf={electrons: 2, orbitals: 2}"], "system.orbitals.casscf.counts", (2, 2)),
        (["references.cas=null"], "references", None),
    ],
)
def test_overrides(load, overrides, key, expected):
    assert value_of(load(H2 + "  orbitals: hf\nprojector: {order: 5}", *overrides), key) == expected


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("projector.order", "write key.path=value"),
        ("projector.order=", "the value is missing"),
        ("projector.ordr=3", "h2.yaml, --set: projector.ordr: unknown key; did you mean order?"),
        ("projecter.order=3", "h2.yaml, --set: projecter: unknown key"),
        ("projecter.order=null", "h2.yaml, --set: projecter.order: unknown key"),
        ("system.orbitals={casscf: {electrons: 6, orbitals: 2}}", "--set: system.orbitals.casscf: 6 electrons"),
        ("system.atoms=null", "line 1 with --set: system: give one of"),
        ("projector.order=[", "--set: projector.order: not valid YAML"),
        ("system.basis.H=6-31g", "system.basis is a single value"),
    ],
)
def test_bad_overrides(load, override, message):
    with pytest.raises(InputError) as error:
        load(H2, override)
    assert message in str(error.value)


def test_paths_are_relative_to_the_deck(load, tmp_path, monkeypatch):
    deck = load("system: {fcidump: in/FCIDUMP}\nreferences: {file: refs.txt}")
    assert (deck.system.fcidump, deck.references.file) == (tmp_path / "in/FCIDUMP", tmp_path / "refs.txt")
    monkeypatch.chdir(tmp_path)
    assert load_deck({"system": {"fcidump": Path("FCIDUMP")}}).system.fcidump == Path.cwd() / "FCIDUMP"


def test_python_values_are_taken_and_left_unchanged():
    determinant = {"alpha": np.arange(1, 3), "beta": range(1, 3)}
    given = {"system": {"atoms": [("H", np.zeros(3))], "basis": "sto-3g", "determinant": determinant}}
    deck = load_deck(given | {"run": {"seed": np.int64(4)}}, ["system.basis=6-31g"])
    assert (deck.system.atoms, deck.system.determinant.beta, deck.run.seed) == ("H 0.0 0.0 0.0", (1, 2), 4)
    assert given["system"]["basis"] == "sto-3g"
    with pytest.raises(InputError, match=r"deck: run\.seed: expected a number"):
        load_deck(H2_MAPPING | {"run": {"seed": True}})


def test_the_stored_deck_loads_again(load):
    deck = load(
        "system: {fcidump: FCIDUMP}\nreferences: {determinants: [{alpha: [2], beta: [2]}]}\nrun: {wall_time: 2m}"
    )
    assert load_deck(json.loads(json.dumps(deck.model_dump(mode="json")))).model_dump() == deck.model_dump()


def test_later_faults_point_into_the_deck(load):
    deck = load(H2)
    assert str(deck.error("system.basis", "unknown")) == f"{deck.path}, line 3: system.basis: unknown"
    assert str(deck.error("system.spin", "odd")) == f"{deck.path}, line 1: system.spin: odd"
    assert str(deck.error("population.target", "low")) == f"{deck.path}: population.target: low"
