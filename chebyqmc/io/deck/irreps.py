"""Names of irreps: those that we print, and those that `system.irrep` may give.

Linear molecules use PySCF's labels. A1 and A2 are Sigma+ and Sigma-, and Em has |Lz| = m. In real orbitals Emx goes
as cos(m phi) and Emy as sin(m phi); in Lz orbitals Em+ and Em- go as exp(+-i m phi).
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from chebyqmc.core.hamiltonian import Hamiltonian
from chebyqmc.io.deck.deck import Deck
from chebyqmc.io.deck.messages import quoted

ABELIAN_SUBGROUP = {"Dooh": "D2h", "Coov": "C2v"}
_TERMS = ("Sigma", "Pi", "Delta", "Phi", "Gamma")
_UNGERADE = 5  # the XOR label of B1u, which turns an irrep of D2h into its partner of the other parity


class Sector(NamedTuple):
    """The symmetry asked of a determinant. None leaves a quantum number free."""

    irrep: int | None = None
    lz: int | None = None
    reflection: int | None = None  # +1 for Sigma+ and -1 for Sigma-

    def holds(self, irrep: int, lz: int) -> bool:
        return self.irrep in (None, irrep) and self.lz in (None, lz)


class _LinearIrrep(NamedTuple):
    m: int
    ungerade: bool
    odd_in_y: bool | None  # Sigma- or Emy; None if the label does not say


@dataclass(frozen=True)
class IrrepNames:
    """The names of one Hamiltonian's symmetry labels."""

    group: str  # a point group, or "" for the bare numbers of an FCIDUMP
    abelian: tuple[str, ...]  # the irreps of the group's abelian subgroup, by XOR label
    with_lz: bool = False  # for a molecule, the Hamiltonian's labels are then 0 for g and 1 for u

    @property
    def symmetry(self) -> str:
        if not self.group:
            return ("abelian" if len(self.abelian) > 1 else "C1") + (" with Lz" if self.with_lz else "")
        return f"{self.group} with Lz" if self.with_lz else ABELIAN_SUBGROUP.get(self.group, self.group)

    def of_orbitals(self, hamiltonian: Hamiltonian) -> tuple[str, ...]:
        by_spin = (
            map(self._of_orbital, irreps, lz) for irreps, lz in zip(hamiltonian.irreps, hamiltonian.lz, strict=True)
        )
        return tuple(alpha if alpha == beta else f"{alpha}/{beta}" for alpha, beta in zip(*by_spin, strict=True))

    def of_sector(self, irrep: int, lz: int) -> str:
        if not self.with_lz:
            return self.abelian[irrep]
        if not self.group:
            return f"{self.abelian[irrep]} (Lz = {lz})"
        parity = self._parity(irrep)
        term = _TERMS[abs(lz)] + (parity and f"_{parity}") if abs(lz) < len(_TERMS) else f"E{abs(lz)}{parity}"
        return f"{term} (Lz = {lz})"

    def deck_keys(self, irrep: int, lz: int) -> list[str]:
        """The entries under `system` that ask for this sector."""
        if self.with_lz and self.group:
            return [f"irrep: {self.of_sector(irrep, lz).split()[0]}"]
        return [f"irrep: {self.abelian[irrep]}"] * (len(self.abelian) > 1) + [f"lz: {lz}"] * self.with_lz

    def _of_orbital(self, irrep: int, lz: int) -> str:
        if not self.with_lz:
            return self.abelian[irrep]
        if not self.group:
            return self.abelian[irrep] + (f"({lz:+d})" if lz else "")
        return f"E{abs(lz)}{self._parity(irrep)}{'+' if lz > 0 else '-'}" if lz else f"A1{self._parity(irrep)}"

    def _parity(self, irrep: int) -> str:
        return "gu"[irrep] if self.group == "Dooh" else ""

    def requested(self, deck: Deck) -> Sector:
        """The sector that system.irrep and system.lz ask for."""
        name, lz = deck.system.irrep, deck.system.lz
        if lz is not None and not self.with_lz:
            raise deck.error(
                "system.lz",
                "needs Lz orbitals: a linear molecule or an atom with `symmetry: auto`, or an FCIDUMP with SYMLZ. "
                "Remove it, and choose the state with system.irrep",
            )
        if name is None:
            return Sector(lz=lz)
        linear, label = self._linear_irrep(name), self._abelian_label(name)
        if self.with_lz and self.group:
            return self._with_lz(deck, linear, label)
        if label is None and linear is not None:
            label = abelian_label(linear.m, linear.ungerade, bool(linear.odd_in_y))
        if label is None:
            raise self._unknown(deck)
        return Sector(label, lz)

    def needs_real_orbitals(self, deck: Deck) -> bool:
        """Whether the deck names its state by an irrep of the abelian subgroup alone, which leaves Lz open."""
        name = deck.system.irrep
        if name is None or deck.system.lz is not None:
            return False
        return self._abelian_label(name) is not None and self._linear_irrep(name) is None

    def _with_lz(self, deck: Deck, linear: _LinearIrrep | None, label: int | None) -> Sector:
        name, lz = str(deck.system.irrep), deck.system.lz
        if self.group == "Dooh" and name.lower() in ("g", "u"):
            return Sector("gu".index(name.lower()), lz)
        if linear is None and label is not None and lz is not None:
            ungerade = label >= 4
            gerade_label = label ^ (_UNGERADE * ungerade)
            if gerade_label // 2 == lz % 2:
                linear = _LinearIrrep(abs(lz), ungerade, bool(gerade_label % 2))
        if linear is None and label is None:
            raise self._unknown(deck)
        if linear is None or (lz is not None and abs(lz) != linear.m):
            raise deck.error("system.lz", f"a state of irrep {name} cannot have Lz = {lz}; change or remove one")
        reflection = None if linear.m or linear.odd_in_y is None else (-1) ** linear.odd_in_y
        return Sector(int(linear.ungerade), linear.m if lz is None else lz, reflection)

    def _abelian_label(self, name: str) -> int | None:
        known = [irrep.lower() for irrep in self.abelian]
        name = name.lower().replace("''", '"')
        return known.index(name) if name in known else None

    def _linear_irrep(self, name: str) -> _LinearIrrep | None:
        """Reads A1g, E1u, E1ux, Sigma_g-, Pi_u and the like."""
        if self.group not in ABELIAN_SUBGROUP:
            return None
        terms = [term.lower() for term in _TERMS]
        pattern = rf"(a1|a2|e[1-9]\d?|{'|'.join(terms)})([gu]?)([xy+-]?)"
        match = re.fullmatch(pattern, re.sub(r"[_^\s]", "", name.lower()))
        if match is None or bool(match[2]) != (self.group == "Dooh"):
            return None
        kind, ungerade, suffix = match[1], match[2] == "u", match[3]
        if kind in ("a1", "a2"):
            return None if suffix else _LinearIrrep(0, ungerade, kind == "a2")
        m = terms.index(kind) if kind in terms else int(kind[1:])
        suffixes = {"": None, "x": False, "y": True} if m else {"": None, "+": False, "-": True}
        return _LinearIrrep(m, ungerade, suffixes[suffix]) if suffix in suffixes else None

    def _unknown(self, deck: Deck) -> Exception:
        known = ", ".join(self.abelian)
        if self.group in ABELIAN_SUBGROUP:
            known += ", or " + ("A1g, A2g, A1u, E1u, E2g" if self.group == "Dooh" else "E1, E2") + " and so on"
        where = self.group or "this FCIDUMP"
        return deck.error("system.irrep", f"{quoted(deck.system.irrep)} is not an irrep of {where}; use {known}")


def abelian_label(m: int, ungerade: bool, odd_in_y: bool) -> int:
    """The XOR label in D2h or C2v of a real function with |Lz| = m."""
    return (2 * (m % 2) + odd_in_y) ^ (_UNGERADE * ungerade)
