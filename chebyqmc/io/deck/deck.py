"""A whole deck: its sections, what follows from several of them, and the decks that are made from it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, cast, get_args

from pydantic import (
    PrivateAttr,
)

from chebyqmc.errors import InputError
from chebyqmc.io.deck import values
from chebyqmc.io.deck.messages import KeyPath, Origin
from chebyqmc.io.deck.schema import (
    Cas,
    MethodSection,
    PopulationSection,
    ProjectorSection,
    PropertiesSection,
    ReferencesSection,
    RunSection,
    Section,
    ShiftSection,
    SystemSection,
)

FIRST_TRIPLES = "first-triples"  # a method that no deck names: the basis-set limit runs it in its large bases
DEFAULT_TARGET_ERROR = 1e-4  # hartree, when the deck has no rule for stopping
_RUNG = "multiplicity-"  # begins the name of a state of a ladder


class Deck(Section):
    """The input of a chebyqmc calculation."""

    system: SystemSection = SystemSection()
    species: dict[str, SystemSection] | None = None
    """The systems of a difference, by name. Each gives the keys in which it departs from `system`."""
    difference: dict[str, Annotated[float, values.WEIGHT]] | None = None
    """The weight of each species' energy, as in {n: 2, n2: -1}."""
    method: MethodSection = MethodSection()
    references: ReferencesSection | None = None
    properties: PropertiesSection | None = None
    projector: ProjectorSection = ProjectorSection()
    population: PopulationSection = PopulationSection()
    shift: ShiftSection = ShiftSection()
    run: RunSection = RunSection()

    _origin: Origin = PrivateAttr(default_factory=Origin)

    @property
    def path(self) -> Path | None:
        """The deck's file, or None if it came from a mapping."""
        return self._origin.path

    @property
    def states(self) -> int:
        return self.method.states or 1

    @property
    def is_composite(self) -> bool:
        """Whether its result is made of several runs."""
        return self.composite_key is not None

    @property
    def composite_key(self) -> str | None:
        """The key that makes it so."""
        keys = {"species": self.species is not None, "system.multiplicity": self.system.ladder}
        return next(
            (key for key, is_set in (keys | {"system.basis_limit": self.system.basis_limit}).items() if is_set), None
        )

    @property
    def members(self) -> dict[str, "Deck"]:
        """The deck of each species or of each spin of a ladder, by name, if it has any."""
        rungs = {f"{_RUNG}{one}": self.changed(system={"multiplicity": one}) for one in self.system.ladder}
        return {name: self.of_species(name) for name in self.species} if self.species else rungs

    def of_species(self, name: str) -> "Deck":
        """The deck of that one alone. Its messages point at the species' own lines."""
        deck = self.model_copy(update={"system": (self.species or {})[name], "species": None, "difference": None})
        deck._origin = replace(self._origin, species=name)
        return deck

    def changed(self, **sections: Mapping[str, Any]) -> "Deck":
        """A copy with other values for some keys of these sections. They are not checked."""
        return self.model_copy(
            update={name: getattr(self, name).model_copy(update=own) for name, own in sections.items()}
        )

    @property
    def space_by_character(self) -> tuple[str, Cas] | None:
        """The active space that the orbitals are made for, with its key, if labels or auto give it."""
        key, cas = "system.orbitals.casscf", cast(Cas | None, self.system.casscf)
        key, cas = (key, cas) if cas or not self.references else ("references.cas", self.references.cas)
        return (key, cas) if cas and cas.is_by_character else None

    def with_counts(self, electrons: int, size: int) -> "Deck":
        """With these for that space, unless the deck has its own."""
        if not (space := self.space_by_character) or space[1].has_counts:
            return self
        cas = space[1].model_copy(update={"electrons": electrons, "size": size})
        if isinstance(orbitals := self.system.orbitals, str):
            return self.changed(references={"cas": cas})
        return self.changed(system={"orbitals": orbitals.model_copy(update={"casscf": cas})})

    @property
    def chooses_references(self) -> bool:
        return self.method.name == "mr-ccmc" and self.references is None

    @property
    def may_have_outer_orbitals(self) -> bool:
        """Whether it asks only for the exact energy of one state, so that a large basis need not be held whole."""
        method, system = self.method, self.system
        is_one_energy = (
            method.is_fci and method.solver in (None, "increments") and self.states == 1 and not self.density
        )
        return (is_one_energy or method.name == FIRST_TRIPLES) and system.orbitals == "hf" and not system.determinant

    @property
    def may_have_large_basis(self) -> bool:
        """Whether it can do without all the integrals of its orbitals."""
        return self.may_have_outer_orbitals or self.method.name == "nevpt2"

    @property
    def density(self) -> int | None:
        """Of how many particles the density matrices are asked for."""
        return self.properties.density if self.properties else None

    def options(self) -> dict[str, Any]:
        """The keys that have a value, as a solver reads them."""
        sections = self.model_dump(exclude_none=True).items()
        return {f"{name}.{key}": value for name, section in sections for key, value in section.items()}

    def error(self, key: str | KeyPath, text: str) -> InputError:
        """An error for the caller to raise, which names the file, the line and the dotted key."""
        return self._origin.error(tuple(key.split(".")) if key and isinstance(key, str) else tuple(key), text)


def multiplicity_named(member: str) -> int:
    """Of a state of a ladder. Raises ValueError for any other name."""
    return int(member.removeprefix(_RUNG))


def known_keys(model: type[Section] = Deck, above: KeyPath = ()) -> Iterator[KeyPath]:
    """The path of every key and section of a deck."""
    for name, field in model.model_fields.items():
        yield (*above, name)
        for section in () if name == "species" else _sections_in(field.annotation):  # its keys are those of system
            yield from known_keys(section, (*above, name))


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)
