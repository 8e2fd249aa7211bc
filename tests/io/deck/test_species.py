"""The sections `species` and `difference`, and the units of the target error."""

import pytest

from chebyqmc.errors import InputError
from chebyqmc.io.deck import load_deck

DECK = """\
system: {basis: cc-pvdz, frozen_core: auto, spin: 0, irrep: A1}
species:
  NO:
    atoms:
      N 0 0 0
      O 0 0 1.15
    multiplicity: 2
    irrep: null
  CO: {atoms: C 0 0 0; O 0 0 1.13}
  Co: {xyz: cobalt.xyz, Basis: def2-svp}
difference: {NO: 1, CO: -1/2, Co: 2.5}
method: {name: fci}
"""


@pytest.fixture
def load(tmp_path):
    def loaded(*overrides, text=DECK):
        (tmp_path / "deck.yaml").write_text(text)
        return load_deck(tmp_path / "deck.yaml", overrides)

    return loaded


def test_a_species_keeps_its_name_and_takes_the_keys_that_it_does_not_give(load, tmp_path):
    deck = load()
    assert deck.difference == {"NO": 1, "CO": -0.5, "Co": 2.5}
    oxide, monoxide, cobalt = (deck.of_species(name).system for name in deck.difference)
    assert (oxide.atoms, oxide.spin, oxide.multiplicity, oxide.irrep) == ("N 0 0 0\nO 0 0 1.15", None, 2, None)
    assert (monoxide.basis, monoxide.frozen_core, monoxide.spin, monoxide.irrep) == ("cc-pvdz", "auto", 0, "A1")
    assert (cobalt.basis, cobalt.xyz) == ("def2-svp", tmp_path / "cobalt.xyz")
    assert load_deck(deck.model_dump(mode="json")).species == deck.species


def test_the_command_line_changes_or_removes_one_species(load):
    deck = load("species.Co.charge=1", "species.NO=null", "difference.NO=null", "system.basis=sto-3g")
    assert {name: (one.charge, one.basis) for name, one in deck.species.items()} == {
        "CO": (0, "sto-3g"),
        "Co": (1, "def2-svp"),
    }


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("difference=null", r"line 2: species: needs the weight of each"),
        ("species=null", r"line 11: difference: weighs species"),
        ("difference.no=1", r"difference.no: there is no such species; did you mean 'NO'"),
        ("difference.CO=null", r"line 9: species.CO: has no weight"),
        ("difference.CO=0", r"difference.CO: a weight of zero"),
        ("difference.CO=1/0", r"difference.CO: expected a whole number"),
        ("difference.CO=1,5", r"the decimal mark is a point"),
        ("difference=[CO]", r"difference: expected an entry for each name"),
        ("species.CO.multiplicty=1", r"species.CO.multiplicty: unknown key; did you mean multiplicity"),
        ("species.CO.atoms=null", r"species.CO: give one of atoms, xyz and fcidump"),
        ("species.CO=water", r"species.CO: expected `key: value` pairs"),
        ("species.CO.basis_limit=true", r"species.CO.basis_limit: must be alike"),
        ("species.CO.multiplicity=x", r"species.CO.multiplicity: expected a number"),
        ("system.basis=null", r"system.basis: for the species 'NO': is missing"),
        ("method.name=i-fciqmc", r"the initiator bias"),
        ("method.states=2", r"method.states: a difference takes one state"),
        ("properties.density=1", r"gives only energies"),
    ],
)
def test_a_fault_is_named_with_its_species(load, override, message):
    with pytest.raises(InputError, match=message):
        load(override)


def test_a_name_that_is_repeated_or_too_many_names_are_refused(load):
    with pytest.raises(InputError, match="repeated from line 9"):
        load(text=DECK.replace("  Co:", "  CO:"))
    with pytest.raises(InputError, match="past the limit of 50"):
        load_deck({"species": dict.fromkeys(map(str, range(51)))})


def with_target(target):
    return load_deck({"system": {"atoms": "H 0 0 0", "basis": "sto-3g"}, "run": {"target_error": target}}).run


@pytest.mark.parametrize(
    "target",
    [
        *(1e-3, "1e-3", "1d-3 hartree", "1 mEh", "1mHa", "0.627509 kcal/mol", "0.627509kcal mol-1", "2.6255 kJ/mol"),
        *("0.0272114 eV", "2.72114e-2eV", "27.2114 meV", "219.475 per cm", "219.475 cm-1", "219.475 cm^-1"),
        *("219.475 cm\u207b\u00b9", "219.475 1/cm", "219.475/cm"),
    ],
)
def test_a_target_is_read_in_any_usual_unit(target):
    assert with_target(target).target_error == pytest.approx(1e-3, rel=3e-6)


@pytest.mark.parametrize("target", ["1 kcals/mol", "0,3 kcal/mol", "kcal/mol", "-1 eV", "1e-9 eV", "2191/cm", "3 K"])
def test_any_other_target_is_refused(target):
    with pytest.raises(InputError, match=r"run\.target_error"):
        with_target(target)
