"""Whether the species of a difference make a reaction, and what the result lacks beside an experiment."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from chebyqmc.io.deck import Deck, quoted

_NOTHING = 1e-3  # atoms: a weight of 1/3 may be typed as 0.3333


class Core(NamedTuple):
    frozen: float  # orbitals on each atom
    potentials: frozenset[str]


class Composition(NamedTuple):
    atoms: Mapping[str, int]  # without ghosts
    charge: int
    correlated_electrons: int
    cores: Mapping[str, Core]
    has_uncorrelated_core: bool
    metals: int  # atoms of the d and f blocks

    @classmethod
    def of(cls, deck: Deck, mol: Any) -> Self:
        from chebyqmc.chem.molecule import d_or_f_metals, frozen_on_atoms, read_atoms, with_counted_core

        count = with_counted_core(deck, mol).system.core_size
        members = defaultdict(list)
        for atom, frozen, (label, _) in zip(read_atoms(deck), frozen_on_atoms(mol, count), mol.atom, strict=True):
            if not atom.ghost:
                members[atom.element].append((frozen, repr(mol.ecp.get(label, ""))))
        cores = {
            element: Core(sum(frozen for frozen, _ in own) / len(own), frozenset(potential for _, potential in own))
            for element, own in members.items()
        }
        atoms = {element: len(own) for element, own in members.items()}
        return cls(
            atoms, mol.charge, mol.nelectron - 2 * count, cores, bool(count or mol.has_ecp()), d_or_f_metals(mol)
        )

    @property
    def may_have_two_centres(self) -> bool:
        """Of spin: two metal atoms, or any diradical."""
        return self.metals in (0, 2) and sum(self.atoms.values()) > 1


def check_cores_alike(decks: Mapping[str, Deck], compositions: Mapping[str, Composition]) -> None:
    """The energy of a core is far larger than any difference, and cancels only between like ones."""
    first: dict[str, tuple[str, Core]] = {}
    for name, composition in compositions.items():
        for element, core in composition.cores.items():
            other, theirs = first.setdefault(element, (name, core))
            if core.potentials != theirs.potentials:
                text = (
                    f"the core potential of {element} is not that in {quoted(other)}; give one under `system` for all"
                )
                raise decks[name].error("system.ecp", text)
            if core.frozen != theirs.frozen:
                raise decks[name].error(
                    "system.frozen_core",
                    f"freezes {core.frozen:.3g} orbital(s) on each {element}, but {theirs.frozen:.3g} in "
                    f"{quoted(other)}; put `frozen_core: auto` under `system`, or give each species its own number",
                )


def balance_warnings(compositions: Mapping[str, Composition], weights: Mapping[str, float]) -> tuple[str, ...]:
    excess: dict[str, float] = defaultdict(float)
    for name, composition in compositions.items():
        for element, count in composition.atoms.items():
            excess[element] += weights[name] * count
    warnings = [
        f"The atoms of {element} do not balance: the weights leave {count:+.3g} of them. Check `difference`."
        for element, count in excess.items()
        if abs(count) > _NOTHING
    ]
    charge = sum(weights[name] * one.charge for name, one in compositions.items())
    is_ionisation = not warnings and len({frozenset(Counter(one.atoms).items()) for one in compositions.values()}) == 1
    if abs(charge) > _NOTHING and not is_ionisation:
        warnings.append(
            f"The charge does not balance: the weights leave {charge:+.3g}. Any free electron counts with no energy."
        )
    return tuple(warnings)


def left_out(decks: Sequence[Deck], compositions: Sequence[Composition]) -> tuple[str, ...]:
    method, system = decks[0].method, decks[0].system
    is_known = len(compositions) == len(decks)
    effects = {
        "the incompleteness of the basis": not system.basis_limit,
        "the excitations beyond the truncation": method.is_coupled_cluster,
        "the correlation beyond second order": method.name == "nevpt2",
        "core correlation": not is_known
        or any(one.has_uncorrelated_core for one in compositions)
        or _lacks_core_functions(decks, compositions),
        "scalar relativity" + " outside the potentials" * any(deck.system.ecp for deck in decks): not all(
            deck.system.relativity for deck in decks
        ),
        "spin-orbit splitting": True,
        "zero-point motion": not is_known or any(sum(one.atoms.values()) > 1 for one in compositions),
        "the correction to the Born-Oppenheimer approximation": True,
    }
    return tuple(effect for effect, is_missing in effects.items() if is_missing)


def _lacks_core_functions(decks: Sequence[Deck], compositions: Sequence[Composition]) -> bool:
    """A valence basis holds little of the core's correlation, even if that core is not frozen."""
    return any(
        set(one.atoms) - {"H", "He"} and "cv" not in str(deck.system.basis).lower()
        for deck, one in zip(decks, compositions, strict=True)
    )
