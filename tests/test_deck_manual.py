"""The manual's pages on the deck stay true."""

import re
from pathlib import Path

import pytest

from chebyqmc.deck import load_deck, reader, schema
from chebyqmc.space import build_reference_space, limits
from chebyqmc.system import build_system

DOCS = Path(__file__).parents[1] / "docs"
DECK_PAGE = (DOCS / "deck.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```yaml\n(.*?)```", DECK_PAGE + (DOCS / "references.md").read_text(encoding="utf-8"), re.S)


def test_the_tables_list_every_key_and_no_other():
    tables = DECK_PAGE.partition("## Keys")[2].partition("## Writing values")[0]
    listed = {key for cell in re.findall(r"(?m)^\| (`.*?) \|", tables) for key in re.findall("`(.*?)`", cell)}
    known = {".".join(keys) for keys in schema.known_keys()}
    sections = {key.rpartition(".")[0] for key in known}
    assert known - sections <= listed <= known


@pytest.mark.parametrize(("example", "references"), list(zip(EXAMPLES, [4900, 400, 2, 4], strict=True)), ids=range(4))
def test_the_examples_work(tmp_path, example, references):
    (tmp_path / "example.yaml").write_text(example)
    deck = load_deck(tmp_path / "example.yaml")
    space = build_reference_space(deck, build_system(deck))
    assert (len(space.occupations), space.warnings) == (references, ())


def test_the_limits_are_those_of_the_program():
    stated = re.findall(r"(?m)\| ([0-9,]+) \|$", DECK_PAGE.partition("## Limits")[2])
    assert [int(number.replace(",", "")) for number in stated] == [
        reader.MAX_BYTES,
        reader.MAX_DEPTH,
        reader.MAX_VALUES,
        schema.MAX_ORBITALS,
        limits.MAX_REFERENCES,
        limits.MAX_CAS_BEFORE_FILTERS,
        limits.MAX_FILE_BYTES,
        limits.MAX_YAML_FILE_BYTES,
        schema.MAX_ORDER,
        schema.MAX_CORE_SIZE,
        2**63 - 1,
    ]
