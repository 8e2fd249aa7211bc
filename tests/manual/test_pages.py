"""The manual and the shipped decks stay true."""

import re

import click
import pytest
from manual import DOCS, PAGES, ROOT, decks_in

from chebyqmc.app.cli import main
from chebyqmc.chem.references import limits
from chebyqmc.chem.references.build import build_reference_space
from chebyqmc.chem.system.build import build_system
from chebyqmc.io.deck import load_deck, reader, schema
from chebyqmc.io.deck.deck import known_keys

DECK_PAGE = PAGES[DOCS / "deck.md"]
EXAMPLES = decks_in(DECK_PAGE + PAGES[DOCS / "references.md"])
KNOWN_KEYS = {".".join(keys) for keys in known_keys()}


@pytest.mark.parametrize("path", sorted(ROOT.glob("inputs/**/*.yaml")), ids=lambda path: path.name)
def test_every_shipped_deck_loads(path):
    assert load_deck(path).system.basis


@pytest.mark.parametrize(
    "text", [pytest.param(deck, id=path.name) for path, page in PAGES.items() for deck in decks_in(page)]
)
def test_every_deck_in_the_manual_loads(tmp_path, text):
    for name in re.findall(r"fcidump: ([\w.]+)", text):
        (tmp_path / name).touch()
    (tmp_path / "example.yaml").write_text(text)
    deck = load_deck(tmp_path / "example.yaml")
    assert all(system.atoms or system.xyz or system.fcidump for system in (deck.species or {"": deck.system}).values())


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_keys_and_links_on_a_page_exist(path):
    sections = "|".join(key for key in KNOWN_KEYS if "." not in key)
    assert set(re.findall(rf"`((?:{sections})\.(?!py`)[a-z_.]+)`", PAGES[path])) <= KNOWN_KEYS
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[path]):
        target = (path.parent / name).resolve() if name else path
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", PAGES[target])
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_commands_page_names_every_option():
    page = PAGES[DOCS / "commands.md"]
    for name in main.list_commands(None):
        section = page.partition(f"## {name}\n")[2].partition("\n## ")[0]
        for option in main.get_command(None, name).params:
            assert isinstance(option, click.Argument) or any(f"`{word}" in section for word in option.opts), option


def test_the_tables_list_every_key_and_no_other():
    tables = DECK_PAGE.partition("## Keys")[2].partition("## Writing values")[0]
    listed = {key for cell in re.findall(r"(?m)^\| (`.*?) \|", tables) for key in re.findall("`(.*?)`", cell)}
    sections = {key.rpartition(".")[0] for key in KNOWN_KEYS}
    assert KNOWN_KEYS - sections <= listed <= KNOWN_KEYS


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
