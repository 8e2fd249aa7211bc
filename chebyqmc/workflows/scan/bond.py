"""The bond that a scan stretches."""

import re
from collections import Counter

import numpy as np

from chebyqmc.core.machine import same_cpus_afterwards
from chebyqmc.errors import InputError
from chebyqmc.io.deck import Deck, quoted
from chebyqmc.workflows.scan.values import is_number

_SHORTEST_BOND, _LONGEST_BOND = 0.1, 1e4


class Bond:
    """`key` is as in bond.1-2. The atoms are those of `system`, or else of this `species` or of the only molecule."""

    def __init__(self, deck: Deck, species: str | None, key: str) -> None:
        with same_cpus_afterwards():  # this loads PySCF
            from pyscf.data.nist import BOHR

            from chebyqmc.chem.molecule import read_atoms

        decks = {name: deck.of_species(name) for name in deck.species or ()}
        for own in (own for own in (deck, *decks.values()) if own.system.fcidump is not None):
            raise own.error("system.fcidump", "has no bond to vary; list the files, as in --vary system.fcidump=a,b,c")
        of_species = {name: read_atoms(own) for name, own in decks.items()}
        if species is None and not (deck.system.atoms or deck.system.xyz):
            molecules = [name for name, atoms in of_species.items() if len(atoms) > 1]
            if len(molecules) != 1 or not re.fullmatch(r"[^.=]+", molecules[0]):
                raise InputError(f"--vary {key}: say whose bond it is, as in --vary species.NAME.{key}=...")
            (species,) = molecules
        if species is not None and species not in decks:
            raise InputError(f"--vary: the deck has no species {quoted(species)}; check the name and its case")
        holder = deck if species is None else decks[species]
        self._key, self._section = key, "system" if species is None else f"species.{species}"
        self._atoms, self.unit = read_atoms(holder), holder.system.unit
        self.bohr_per_unit = 1 / BOHR if self.unit == "angstrom" else 1.0
        self._fixed, *self._moved = _bonded_atoms(key, len(self._atoms))
        weights, left = deck.difference or {}, Counter[str]()
        for name, atoms in of_species.items():
            for atom in (atom for atom in atoms if not atom.ghost):
                left[atom.element] += round(1e6 * weights[name])
        is_curve = not weights or weights.get(species or "") == 1
        masses = [atom.mass for atom in self._atoms if not atom.ghost]
        is_diatomic = is_curve and len(masses) == len(self._atoms) == 2
        self.reduced_mass = masses[0] * masses[1] / sum(masses) if is_diatomic else None
        are_atoms = all(len(atoms) == 1 for name, atoms in of_species.items() if name != species)
        self.is_from_atoms = bool(weights) and is_diatomic and are_atoms and not any(left.values())

    def overrides(self, length: str) -> list[str]:
        """Those that give it this length."""
        if not (is_number(length) and _SHORTEST_BOND <= float(length) <= _LONGEST_BOND):
            limits = f"from {_SHORTEST_BOND:g} to {_LONGEST_BOND:g} {self.unit}"
            raise InputError(f"--vary {self._key}: {quoted(length)} is not a bond length; give plain numbers {limits}")
        positions = np.array([atom.position for atom in self._atoms]) / self.bohr_per_unit
        bond = positions[self._moved[0]] - positions[self._fixed]
        positions[self._moved] += bond * (float(length) / np.linalg.norm(bond) - 1)
        symbols = ("ghost-" * atom.ghost + atom.element + atom.tag for atom in self._atoms)
        rows = (f"{symbol} {x:z.10f} {y:z.10f} {z:z.10f}" for symbol, (x, y, z) in zip(symbols, positions, strict=True))
        return [f"{self._section}.xyz=null", f"{self._section}.atoms={'; '.join(rows)}"]


def _bonded_atoms(key: str, count: int) -> list[int]:
    """The atom that stays, its partner, and any that move with the partner, counted from 0."""
    if key == "bond" and count == 2:
        return [0, 1]
    named = re.fullmatch(r"bond\.[0-9]+-[0-9]+(,[0-9]+)*", key)
    numbers = [int(number) - 1 for number in re.findall("[0-9]+", key)]
    if not named or len(set(numbers) & set(range(count))) < len(numbers):
        raise InputError(
            f"--vary {key}: name the bond by different atoms, counted from 1 up to the deck's {count}. "
            "bond.1-2 moves atom 2 along its line from atom 1, and bond.1-2,3 takes atom 3 with it."
        )
    return numbers
