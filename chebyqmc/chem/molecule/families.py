"""The families of basis sets that converge on the limit, by their cardinal numbers.

They are those of Dunning, J. Chem. Phys. 90, 1007 (1989), in all their forms, and of Weigend and Ahlrichs,
Phys. Chem. Chem. Phys. 7, 3297 (2005).
"""

import re
from typing import NamedTuple

from chebyqmc.chem.molecule.basis import basis_name
from chebyqmc.chem.molecule.geometry import read_atoms
from chebyqmc.chem.molecule.library import squeezed
from chebyqmc.io.deck import Deck, quoted

_LETTERS = "dtq5"
_DUNNING = re.compile(
    r"((?:unc-?)?(?:ccecp[a-z0-9]*-?)?(?:aug-?)?cc-?p(?:w?c)?v\(?)([dtq5])((?:pd|\+d\))?z(?:-?pp(?:-?nr)?|-?dk[h3]?)?)"
)
_DEF2 = (
    ("def2-svp", "def2-tzvpp", "def2-qzvpp"),
    ("def2-svp", "def2-tzvp", "def2-qzvp"),
    ("def2-svpd", "def2-tzvppd", "def2-qzvppd"),
    ("def2-svpd", "def2-tzvpd", "def2-qzvpd"),
)
_SMALLEST = 2
_CURE = "use cc-pvdz, one of its aug-, core-valence, -pp and -dk forms, or def2-svp; or remove system.basis_limit"


class Member(NamedTuple):
    cardinal: int
    basis: str | dict[str, str]  # as system.basis takes it

    @property
    def name(self) -> str:
        return self.basis if isinstance(self.basis, str) else "/".join(dict.fromkeys(self.basis.values()))


def family_of(deck: Deck) -> list[Member]:
    """The deck's own basis, and then the larger ones, whether or not the library has them for these atoms."""
    given, families = deck.system.basis, {}
    for name in dict.fromkeys(basis_name(deck, atom) for atom in read_atoms(deck)):
        if not (family := _from_here_on(name)):
            what = quoted(name) if name else "a basis from a file or from text"
            raise deck.error("system.basis", f"{what} is of no family that converges on the limit; {_CURE}")
        families[name] = family
    if len({min(family) for family in families.values()}) > 1:
        raise deck.error("system.basis", "the limit needs one cardinal number for all the atoms, such as double zeta")

    def member(cardinal: int) -> Member:
        if isinstance(given, str):
            return Member(cardinal, families[given][cardinal])
        return Member(cardinal, {key: families[one][cardinal] for key, one in (given or {}).items() if one in families})

    return [member(cardinal) for cardinal in sorted(set.intersection(*map(set, families.values())))]


def _from_here_on(name: str) -> dict[int, str]:
    if match := _DUNNING.fullmatch(re.sub("[_ ]", "-", name.lower())):
        names, own = tuple(f"{match[1]}{letter}{match[3]}" for letter in _LETTERS), _LETTERS.index(match[2])
    elif names := next((family for family in _DEF2 if squeezed(name) in map(squeezed, family)), ()):
        own = [*map(squeezed, names)].index(squeezed(name))
    else:
        return {}
    return dict(enumerate([name, *names[own + 1 :]], _SMALLEST + own))
