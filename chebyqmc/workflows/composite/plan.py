"""The species of a deck, the bases that each can have, and the deck of any run. It is checked before anything runs."""

import hashlib
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from chebyqmc.core.machine import announce, same_cpus_afterwards
from chebyqmc.errors import InputError
from chebyqmc.io.deck import FIRST_TRIPLES, Deck
from chebyqmc.io.results.files import hashed_stem
from chebyqmc.workflows.composite.balance import Composition, balance_warnings, check_cores_alike, left_out
from chebyqmc.workflows.composite.estimate import method_label
from chebyqmc.workflows.composite.ladder import first_weight
from chebyqmc.workflows.composite.records import CHEAP, METHOD, SPINS, TWO_CENTRES, Key

if TYPE_CHECKING:
    from chebyqmc.chem.molecule import Member

LONE = "system"  # the name of the one species of a deck that lists none
_ALIKE = 2.0  # the ratio of two sizes
_EXACT_IN_CCSD, _AS_GOOD_AS_EXACT = 2, 1e-6  # electrons, for which the cheap level is full CI; and hartree


@dataclass(frozen=True)
class Species:
    deck: Deck
    weight: float
    composition: Composition | None  # None for an FCIDUMP
    bases: Mapping[int, "Member"]  # by cardinal number, if the limit is asked for
    functions: Mapping[int, int]  # in each of those, or under 0 in the deck's own
    why_no_larger: str | None = None  # if its family goes on

    @property
    def electrons(self) -> int | None:
        """Those that are correlated."""
        return self.composition and self.composition.correlated_electrons


@dataclass(frozen=True)
class Plan:
    deck: Deck
    species: Mapping[str, Species]
    cardinals: tuple[int, ...]  # that every species can have. Without the limit, just 0
    warnings: tuple[str, ...]
    left_out: tuple[str, ...]

    @property
    def weights(self) -> dict[str, float]:
        return {name: one.weight for name, one in self.species.items()}

    @property
    def method(self) -> str:
        method = self.deck.method
        return method_label(method.name, method.truncation, bool(method.correction))

    @property
    def ladder(self) -> str:
        """Its kind, if it is one."""
        if self.deck.species or not self.deck.system.ladder:
            return ""
        composition = next(iter(self.species.values())).composition
        return TWO_CENTRES if composition is None or composition.may_have_two_centres else SPINS

    def size(self, key: Key) -> float:
        """It goes roughly as the root of a run's cost, and depends on no machine. Files of integrals count alike."""
        own = self.species[key.species]
        if not all(one.composition for one in self.species.values()):
            return 1.0
        return float((own.electrons or 0) ** 2 * own.functions[key.cardinal])

    def cost(self, key: Key) -> float:
        return self.size(key) ** 2

    def alike(self, key: Key, keys: Iterable[Key]) -> list[Key]:
        """Those whose runs cost about as much as its own."""
        return [one for one in keys if self.size(key) / _ALIKE <= self.size(one) <= _ALIKE * self.size(key)]

    def in_order(self, level: str, cardinal: int) -> list[Key]:
        """Cheapest first, since those often end well within their share; and among equals the highest spin."""
        keys = (Key(name, level, cardinal) for name in self.species)
        return sorted(keys, key=lambda key: (self.size(key), -abs(self.species[key.species].deck.system.twice_ms or 0)))

    def chooser_of_space(self, key: Key) -> Key | None:
        """The earlier run whose active space this one must keep: the first of the same atoms, charge and labels."""

        def kind(one: Key) -> Any:
            own = self.species[one.species]
            return own.composition and (*own.composition[:2], own.deck.space_by_character)

        first = next(one for one in self.in_order(METHOD, self.cardinals[0]) if kind(one) == kind(key))
        is_chosen = key.level == METHOD and self.species[key.species].deck.space_by_character
        return first if is_chosen and first != key else None

    def basis_name(self, key: Key) -> str:
        own = self.species[key.species]
        return own.bases[key.cardinal].name if key.cardinal else ""

    def title(self, key: Key) -> str:
        parts = [key.species] * (key.species != LONE or bool(self.deck.species)) + [self.basis_name(key)] * bool(
            key.cardinal
        )
        return ", ".join([*parts, "CCSD and first triples" if key.level == CHEAP else self.deck.method.name])

    def stem(self, key: Key) -> str:
        """Of the run's files."""
        name, is_alone = key.species, sum(one.lower() == key.species.lower() for one in self.species) == 1
        stem = name if is_alone and re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9+-]{0,39}", name) else hashed_stem(name)
        return f"{stem}_{key.cardinal}z{'_triples' * (key.level == CHEAP)}" if key.cardinal else stem

    def deck_of(self, key: Key, seed: int, target: float | None, occupation: Mapping[str, Any] | None = None) -> Deck:
        """An `occupation` keeps a run in a larger basis on the state of the first."""
        own = self.species[key.species]
        system: dict[str, Any] = {"basis_limit": None}
        system |= {"basis": own.bases[key.cardinal].basis} if key.cardinal else {}
        if occupation:
            system["occupation"] = {
                name: one if isinstance(one, int) else tuple(one) for name, one in occupation.items()
            }
        own_seed = int(hashlib.sha256(f"{seed} {tuple(key)}".encode()).hexdigest()[:12], 16)
        deck = own.deck.changed(system=system, run={"seed": own_seed, "target_error": target})
        if key.level == METHOD:
            return deck
        is_exact = (own.electrons or 0) <= _EXACT_IN_CCSD
        plain = Deck().changed(method={"name": "fci" if is_exact else FIRST_TRIPLES})
        deck = deck.changed(run={"target_error": _AS_GOOD_AS_EXACT}) if is_exact else deck
        sections = {section: value for section, value in plain if section not in ("system", "run")}
        return deck.changed(system={"orbitals": "hf"}).model_copy(update=sections)


def make_plan(deck: Deck) -> Plan:
    announce("the check of the species")
    decks = deck.members or {LONE: deck}
    weights = deck.difference or dict.fromkeys(decks, first_weight(len(decks)) if deck.system.ladder else 1.0)
    species = {name: _species(own, weights[name]) for name, own in decks.items()}
    (first, *others), compositions = species.values(), {name: one.composition for name, one in species.items()}
    for one in others:
        if min(one.functions) != min(first.functions):
            raise one.deck.error("system.basis", "all the species must begin at one cardinal number, as double zeta")
    molecules = {name: one for name, one in compositions.items() if one}
    check_cores_alike(decks, molecules)
    is_known = deck.difference and len(molecules) == len(species)
    return Plan(
        deck,
        species,
        tuple(cardinal for cardinal in first.functions if all(cardinal in one.functions for one in others)),
        balance_warnings(molecules, deck.difference or {}) if is_known else (),
        left_out(list(decks.values()), list(molecules.values())),
    )


def _species(deck: Deck, weight: float) -> Species:
    if (path := deck.system.fcidump) is not None:
        if not path.is_file():
            raise deck.error("system.fcidump", f"there is no file {path}; check the name and the folder")
        return Species(deck, weight, None, {}, {0: 0})
    with same_cpus_afterwards():  # this loads PySCF
        from chebyqmc.chem.molecule import build_molecule, check_cores, family_of
    with warnings.catch_warnings(action="ignore"):  # PySCF's, on a name that it does not know
        mol, obstacle = build_molecule(deck), None
        check_cores(deck)
        if not deck.system.basis_limit:
            return Species(deck, weight, Composition.of(deck, mol), {}, {0: mol.nao})
        family, functions = family_of(deck), {}
        for member in family:
            larger = deck.changed(system={"basis": member.basis, "orbitals": "hf"}, method={"name": FIRST_TRIPLES})
            try:
                functions[member.cardinal] = build_molecule(larger).nao
                check_cores(larger)
            except InputError as error:
                functions.pop(member.cardinal, None)
                obstacle = f"{member.name} is out of reach ({error})."
                break
    if len(functions) < 2:
        reason = obstacle or "This is the largest of its family."
        raise deck.error(
            "system.basis_limit", f"needs a larger basis than the deck's. {reason} Begin with a smaller one"
        )
    bases = {member.cardinal: member for member in family}
    return Species(deck, weight, Composition.of(deck, mol), bases, functions, obstacle)
