"""A deck means the same however it is written, and no input gives anything but a deck or one message."""

import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from chebyqmc.errors import InputError
from chebyqmc.io.deck import load_deck
from chebyqmc.io.deck.deck import known_keys

QUICK = settings(derandomize=True, deadline=None, database=None, max_examples=100)

SAMPLE = """\
system:
  atoms: |
    C 0 0 0
    C 0 0 1.2
  basis: {C: 6-31g(d,p)}
  occupation: {A1g: 4, E1ux: [1, 1]}
  orbitals: {casscf: {electrons: 8, orbitals: [3-10]}}
method: {name: "mr-ccmc", truncation: 2}
references:
  determinants:
  - {alpha: &same [1, 2], beta: *same}
population: {target: 2,000,000}
run: {target_error: 5e-4, wall_time: 12:00:00}
"""

orbitals = st.lists(st.integers(1, 256), unique=True, max_size=5).map(sorted)
determinants = st.fixed_dictionaries({"alpha": orbitals, "beta": orbitals})
decks = st.fixed_dictionaries(
    {
        "system": st.fixed_dictionaries(
            {
                "atoms": st.sampled_from(["N 0 0 0; O 0 0 1.15", "O 0 0 0\nH 0 0.757 0.587\nH 0 -0.757 0.587"]),
                "basis": st.sampled_from(["cc-pVDZ", "6-31G(d,p)", "6-311++G**", {"No": "def2-svp"}]),
            },
            optional={"charge": st.integers(-9, 9), "symmetry": st.just("none"), "determinant": determinants},
        ),
        "references": st.fixed_dictionaries(
            {"determinants": st.lists(determinants, min_size=1, max_size=2)}, optional={"screen": st.booleans()}
        ),
        "population": st.fixed_dictionaries({}, optional={"target": st.integers(1, 10**12).map(float)}),
        "shift": st.fixed_dictionaries({}, optional={"damping": st.floats(1e-9, 9), "forcing": st.floats(0, 9)}),
        "run": st.fixed_dictionaries({}, optional={"seed": st.integers(0, 2**63 - 1), "wall_time": st.floats(1, 1e6)}),
    }
)
layouts = st.sampled_from(
    [
        yaml.safe_dump,
        json.dumps,
        lambda deck: json.dumps(deck, indent="\t"),
        lambda deck: yaml.safe_dump(deck, default_flow_style=True, width=40),
        lambda deck: yaml.safe_dump(deck, default_flow_style=None, indent=4).replace("    ", "\t"),
    ]
)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
anything = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(scalars, inner), max_leaves=5)
pieces = st.sampled_from([*"{}[]:,-?&*!|>'\"#%\\\t\n .09e²\0\x1b", ": ", "\n  ", "---\n", "null", "<<", "!!binary "])
edits = st.lists(st.tuples(st.integers(0, len(SAMPLE)), st.integers(0, 6), pieces), min_size=1, max_size=3)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("decks") / "deck.yaml"


def assert_deck_or_message(source, overrides=()):
    try:
        deck = load_deck(source, overrides)
    except InputError as error:
        assert str(error).isprintable()
        assert len(str(error)) < 700
    else:
        assert load_deck(json.loads(json.dumps(deck.model_dump(mode="json")))).model_dump() == deck.model_dump()


@QUICK
@given(decks, layouts, st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]), st.sampled_from(["\n", "\r\n"]))
def test_what_is_written_is_read_back(path, written, layout, encoding, line_end):
    path.write_bytes(layout(written).replace("\n", line_end).encode(encoding))
    read = load_deck(path).model_dump(mode="json")
    assert {section: {key: read[section][key] for key in keys} for section, keys in written.items()} == written


@QUICK
@given(st.integers(1, 10**12), st.sampled_from(["{}", "{:,}", "{:_}", "{:.12e}", "{:.1f}", "'{:,}'", "0{}"]))
def test_a_count_in_any_notation(path, count, notation):
    path.write_text(f"run: {{iterations: {notation.format(count)}, seed: 1}}")
    assert load_deck(path, external_system=True).run.iterations == count


@settings(QUICK, max_examples=300)
@given(edits)
def test_a_damaged_deck(path, changes):
    text = SAMPLE
    for start, length, piece in changes:
        text = text[:start] + piece + text[start + length :]
    path.write_text(text, encoding="utf-8")
    assert_deck_or_message(path)


@QUICK
@given(st.binary(max_size=40))
def test_any_bytes(path, data):
    path.write_bytes(data)
    assert_deck_or_message(path)


@settings(QUICK, max_examples=200)
@given(st.sampled_from(list(known_keys())), anything)
def test_any_value_under_any_key(keys, value):
    tree = section = {"system": {"atoms": "H 0 0 0", "basis": "sto-3g"}}
    for key in keys[:-1]:
        section = section.setdefault(key, {})
    section[keys[-1]] = value
    assert_deck_or_message(tree)


@QUICK
@given(st.sampled_from(list(known_keys())), st.lists(pieces, max_size=5))
def test_any_override(path, keys, value):
    path.write_text(SAMPLE)
    assert_deck_or_message(path, [f"{'.'.join(keys)}={''.join(value)}"])
