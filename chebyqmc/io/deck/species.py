"""How each species takes over the keys of `system`, and the rules for decks that make several runs."""

from typing import Any

from chebyqmc.io.deck.deck import Deck
from chebyqmc.io.deck.messages import Origin, canonical, nearest, quoted

MOST_SPECIES, _LONGEST_NAME = 50, 100
_ALTERNATIVES = ({"atoms", "xyz", "fcidump"}, {"spin", "multiplicity"})  # a species that gives one drops the others
_NOT_OF_A_FILE = {"basis", "ecp", "unit", "relativity"}


def with_system_inherited(tree: dict[str, Any], origin: Origin) -> dict[str, Any]:
    """Each species becomes a whole `system`. A key that it sets to null goes back to its default."""
    sections = {canonical(key): value for key, value in tree.items()}
    system, species = sections.get("system") or {}, sections.get("species")
    if not (isinstance(system, dict) and isinstance(species, dict)):
        return tree
    if len(species) > MOST_SPECIES:
        raise origin.error(("species",), f"lists {len(species)}, past the limit of {MOST_SPECIES}; split the deck")
    whole = dict(species)
    for name, own in species.items():
        if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
            raise origin.error(("species", name), f"a name has 1 to {_LONGEST_NAME} printable characters; rename it")
        if isinstance(own := {} if own is None else own, dict):
            given = origin.keys_of_species[name] = set(map(canonical, own))
            chosen = {canonical(key) for key, value in own.items() if value is not None}
            dropped = given.union(*(keys for keys in _ALTERNATIVES if keys & chosen))
            dropped |= _NOT_OF_A_FILE if "fcidump" in chosen else set()
            whole[name] = {key: value for key, value in system.items() if canonical(key) not in dropped} | own
    return sections | {"species": whole}


def check_difference(deck: Deck) -> None:
    species, weights = deck.species, deck.difference
    if species is None:
        if weights is not None:
            raise deck.error("difference", "weighs species, and the deck has none; add the section `species`")
        return
    if weights is None:
        raise deck.error("species", "needs the weight of each, as in `difference: {product: 1, reactant: -1}`")
    for name in (name for name in weights if name not in species):
        guess = next((one for one in species if one.lower() == name.lower()), nearest(name, species))
        cure = f"did you mean {quoted(guess)}?" if guess else "add it under `species`"
        raise deck.error(("difference", name), f"there is no such species; {cure}")
    for name in (name for name in species if name not in weights):
        raise deck.error(("species", name), "has no weight under `difference`; give it one, or remove it")
    if len({bool(system.basis_limit) for system in species.values()}) > 1:
        name = next(name for name, system in species.items() if system.basis_limit != deck.system.basis_limit)
        raise deck.error(("species", name, "basis_limit"), "must be alike for all the species; put it under `system`")


def check_ladder(deck: Deck) -> None:
    """Nothing else may speak of the spin."""
    for name in (name for name, system in (deck.species or {}).items() if system.ladder):
        raise deck.of_species(name).error("system.multiplicity", "a species has one spin; make a species of each")
    for key in ("spin", "occupation", "determinant") if deck.system.ladder and not deck.species else ():
        if getattr(deck.system, key) is not None:
            raise deck.error(f"system.{key}", "suits one spin, and system.multiplicity lists several; remove one")


def check_one_energy(deck: Deck, external_system: bool) -> None:
    """Any composite result is made of single energies, whose error bars hold all the error."""
    key = deck.composite_key or ""
    what = {"species": "a difference", "system.multiplicity": "a spin ladder"}.get(key, "the basis-set limit")
    if external_system:
        raise deck.error(key, "needs the deck's own molecules, and not a PySCF object; remove one")
    if deck.method.name == "i-fciqmc":
        raise deck.error("method.name", f"the initiator bias is in no error bar, so {what} needs fci, ccmc or mr-ccmc")
    if deck.states > 1:
        raise deck.error("method.states", f"{what} takes one state of each system; remove the key")
    if deck.density:
        raise deck.error("properties.density", f"{what} gives only energies; remove the key")


def check_basis_limit(deck: Deck) -> None:
    """Of one system. Nothing may depend on the numbers that the orbitals have in one basis."""
    system, references = deck.system, deck.references
    if system.fcidump:
        raise deck.error("system.basis_limit", "an FCIDUMP has one fixed basis; give atoms and a basis, or remove it")
    spaces = {"references.cas": references and references.cas, "system.orbitals": system.casscf}
    numbered = {key: cas and isinstance(cas.orbitals, tuple) and not cas.labels for key, cas in spaces.items()} | {
        "system.determinant": system.determinant,
        "system.frozen_virtual": system.frozen_virtual,
        "references": references and not references.cas,
    }
    for key in (key for key, is_given in numbered.items() if is_given):
        raise deck.error(key, "numbers the orbitals of one basis, so it cannot go with system.basis_limit; remove one")
    if deck.run.iterations:
        raise deck.error("run.iterations", "system.basis_limit makes many runs; give run.target_error instead")
