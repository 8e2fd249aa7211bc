"""Random problems that are small enough to diagonalise, of the kinds on which a search takes the wrong state."""

from dataclasses import dataclass
from functools import partial
from math import comb
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyscf import ao2mo, gto, lo, symm
from pyscf.tools import fcidump
from scipy.stats import ortho_group


class Sizes(NamedTuple):
    """In determinants of one Ms."""

    fewest: int
    most_in_a_molecule: int
    most_in_a_file: int
    is_per_irrep: bool = False


PLAIN, SCALED, CAPPED = "plain", "scaled down", "capped"
_SIZES = {PLAIN: Sizes(16, 3200, 1600), SCALED: Sizes(400, 3200, 1600), CAPPED: Sizes(1000, 2600, 3200, True)}

Atoms = list[tuple[str, tuple[float, float, float]]]
_DIATOMICS = {
    **{"C C": 1.25, "N N": 1.1, "O O": 1.21, "B B": 1.59, "Be Be": 2.45, "Li Li": 2.67, "F F": 1.41, "C O": 1.13},
    **{"C N": 1.17, "N O": 1.15, "B N": 1.28, "Be O": 1.33, "Li F": 1.56, "Li H": 1.6, "B H": 1.23, "C H": 1.12},
    **{"N H": 1.04, "O H": 0.97, "F H": 0.92, "Be H": 1.34},
}
_CROSSINGS = {"C C": (1.5, 1.8), "Be O": (1.7, 2.6), "B N": (1.2, 1.7), "Li F": (2.5, 7.0), "N N": (1.8, 2.8)}
_HYDRIDES = {"O": 0.96, "C": 1.09, "N": 1.02, "B": 1.19, "Be": 1.33}
_GROUP_ORDERS = (1, 2, 4, 8)
_ELEMENTS = ("Li", "Be", "B", "C", "N", "O", "F")
_SELECTED, _DMRG = [{"name": "fci"}] * 5, {"name": "fci", "solver": "dmrg"}
_METHODS = (*_SELECTED, *({"name": "fci", "states": count} for count in (2, 3, 4)), _DMRG, {"name": "fciqmc"})
_FOR_CAPPED = (*_SELECTED, _DMRG)  # several states need more room, and walkers more time


@dataclass(frozen=True)
class Problem:
    family: str
    deck: dict[str, Any]
    kind: str

    @property
    def solver(self) -> str:
        method = self.deck["method"]
        return method.get("solver", "selection" if method["name"] == "fci" else "walkers")


def draw_problem(generator: np.random.Generator, folder: Path, kind: str) -> Problem:
    """Any FCIDUMP goes into `folder`. The deck may still be one that has no state, and is rightly refused."""
    family = str(generator.choice([*_GEOMETRIES, "lattice", "lattice", "odd orbitals"]))
    drawer = _Drawer(generator, folder / "FCIDUMP", _SIZES[kind])
    while (system := drawer.system(family)) is None:
        pass
    method = drawer.pick(*(_FOR_CAPPED if kind == CAPPED else _METHODS))
    target = drawer.unit * (1e-3 if method["name"] == "fciqmc" else drawer.pick(1e-3, 1e-4, 1e-5))
    run = {"target_error": min(target, 1.0), "seed": int(generator.integers(1 << 30)), "wall_time": 10}
    return Problem(family, {"system": system, "method": method, "run": run}, kind)


class _Drawer:
    def __init__(self, generator: np.random.Generator, path: Path, sizes: Sizes) -> None:
        self.generator, self.unit, self._path, self._sizes = generator, 1.0, path, sizes

    def pick(self, *choices: Any) -> Any:
        return choices[self.generator.integers(len(choices))]

    def between(self, low: float, high: float) -> float:
        return round(float(self.generator.uniform(low, high)), 3)

    def system(self, family: str) -> dict[str, Any] | None:
        """None if what was drawn is too large or too small."""
        if family in _GEOMETRIES:
            return self._molecule(_GEOMETRIES[family](self))
        h1e, eri, electrons = self._lattice() if family == "lattice" else self._in_odd_orbitals()
        twice_ms, keys = self._spin(electrons)
        if not self._fits(len(h1e), electrons, twice_ms, self._sizes.most_in_a_file):
            return None
        fcidump.from_integrals(self._path, h1e, eri, len(h1e), electrons, ms=twice_ms, orbsym=[1] * len(h1e))
        if self.pick(True, False):
            lines = self._path.read_text().splitlines(keepends=True)
            self._path.write_text("".join(line for line in lines if "SYM" not in line))
        keys.pop("spin", None)
        return {"fcidump": str(self._path), **keys, **self.pick({}, {}, {"orbitals": "natural"})}

    def _spin(self, electrons: int) -> tuple[int, dict[str, int]]:
        twice_ms = electrons % 2 + self.pick(0, 0, 0, 0, 2)
        return twice_ms, self.pick({"spin": twice_ms}, {"multiplicity": twice_ms + 1})

    def _fits(self, orbitals: int, electrons: int, twice_ms: int, most: int, irreps: int = 1) -> bool:
        if not twice_ms <= electrons <= 2 * orbitals - twice_ms:
            return False
        size = comb(orbitals, (electrons + twice_ms) // 2) * comb(orbitals, (electrons - twice_ms) // 2)
        return self._sizes.fewest <= size / irreps <= most

    def _molecule(self, atoms: Atoms) -> dict[str, Any] | None:
        basis, charge = self.pick("sto-3g", "sto-3g", "6-31g"), self.pick(0, 0, 0, 0, 1, -1)
        core = sum(element != "H" for element, _ in atoms)
        core += self.pick(0, core) * (sum(gto.charge(element) > 6 for element, _ in atoms) > 1)
        electrons = sum(gto.charge(element) for element, _ in atoms) - charge - 2 * core
        available = gto.M(atom=atoms, basis=basis, spin=None, verbose=0).nao - core
        orbitals = self.pick(available, int(self.generator.integers(min(available, 3), available + 1)))
        twice_ms, keys = self._spin(electrons)
        fits = partial(self._fits, orbitals, electrons, twice_ms, self._sizes.most_in_a_molecule)
        if not any(map(fits, _GROUP_ORDERS if self._sizes.is_per_irrep else (1,))):
            return None
        system = {"atoms": "; ".join(f"{element} {x} {y} {z}" for element, (x, y, z) in atoms), "basis": basis}
        system |= {"charge": charge, "frozen_core": core, "frozen_virtual": available - orbitals, **keys}
        symmetry = self.pick({}, {"symmetry": "none"}, {"symmetry": "none"}, {"symmetry": "abelian"}, None)
        if symmetry is None:
            mol = gto.M(atom=atoms, basis="sto-3g", spin=None, symmetry=True, verbose=0)
            has_inversion = mol.groupname in ("Dooh", "D2h", "SO3")
            irreps = ("Ag", "B1g", "B1u", "B3u") if has_inversion else ("A1", "A2", "B1", "B2")
            is_known = has_inversion or mol.groupname in ("Coov", "C2v")
            symmetry = {"symmetry": "abelian", "irrep": self.pick(*irreps)} if is_known else {}
        if self._sizes.is_per_irrep and not fits(1 if symmetry.get("symmetry") == "none" else _order_of_group(atoms)):
            return None
        casscf = {"casscf": {"electrons": 2 + twice_ms, "orbitals": 2 + twice_ms}}
        return system | symmetry | self.pick({}, {}, {}, {"orbitals": "natural"}, {"orbitals": casscf})

    def _lattice(self) -> tuple[np.ndarray, np.ndarray, int]:
        """Chains and rings that nothing joins, or next to nothing. Half of them repeat one part."""
        parts = [int(self.generator.integers(2, 9)) for _ in range(self.pick(1, 2, 2, 3, 4))]
        parts = self.pick(parts, [parts[0]] * len(parts))
        sites, self.unit = sum(parts), self.pick(1.0, 1.0, 1.0, 1e-3, 27.2, 1e3)
        hopping, eri = np.zeros((sites, sites)), np.zeros((sites,) * 4)
        is_ring, between_parts = self.pick(True, False), self.pick(0, 0, 0, 1e-3, 0.05)
        for first, length in zip(np.cumsum([0, *parts]), parts, strict=False):
            own = first + np.arange(length)
            hopping[own[1:], own[:-1]], hopping[own[-1], first] = -1, -(is_ring or length == 2)
            hopping[first, max(first - 1, 0)] -= between_parts * (first > 0)
        np.einsum("pppp->p", eri)[:] = self.pick(0.5, 1, 2, 4, 8, 16, -2)
        np.einsum("ppqq->pq", eri)[:] += self.pick(0, 0, 0.5) * abs(hopping + hopping.T)
        h1e = hopping + hopping.T + np.diag(self.pick(0, 0, 1) * self.generator.uniform(-1, 1, sites))
        return self.unit * h1e, self.unit * eri, sites + self.pick(0, 0, 0, -1, -2, -3, -4)

    def _in_odd_orbitals(self) -> tuple[np.ndarray, np.ndarray, int]:
        """Hydrogen atoms, in local orbitals or in random mixtures of them."""
        mol = gto.M(atom=_hydrogens(self), basis="sto-3g", spin=None, verbose=0)
        orbitals = lo.orth_ao(mol, "lowdin", pre_orth_ao=None)
        orbitals = self.pick(orbitals, orbitals @ ortho_group.rvs(mol.nao, random_state=self.generator))
        h1e = orbitals.T @ (mol.intor("int1e_kin") + mol.intor("int1e_nuc")) @ orbitals
        return h1e, ao2mo.restore(1, ao2mo.full(mol, orbitals), mol.nao), mol.nelectron - self.pick(0, 0, 1, 2)


def _order_of_group(atoms: Atoms) -> int:
    """Of the largest abelian one."""
    name = gto.M(atom=atoms, basis="sto-3g", spin=None, symmetry=True, verbose=0).groupname
    return len(symm.param.IRREP_ID_TABLE[{"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}.get(name, name)])


def _pair(elements: str, distance: float) -> Atoms:
    first, second = elements.split()
    return [(first, (0, 0, 0)), (second, (0, 0, round(distance, 3)))]


def _stretched(drawer: _Drawer) -> Atoms:
    elements, length = drawer.pick(*_DIATOMICS.items())
    return _pair(elements, length * drawer.between(0.9, 2.6))


def _crossing(drawer: _Drawer) -> Atoms:
    elements, lengths = drawer.pick(*_CROSSINGS.items())
    return _pair(elements, drawer.between(*lengths))


def _distorted(drawer: _Drawer) -> Atoms:
    element, length = drawer.pick(*_HYDRIDES.items())
    first, half_angle = length * drawer.between(0.9, 2.8), np.radians(drawer.pick(90, drawer.between(20, 90)))
    lengths = first, -drawer.pick(first, length * drawer.between(0.9, 2.8))
    ends = [(0, round(r * np.sin(half_angle), 4), round(abs(r) * np.cos(half_angle), 4)) for r in lengths]
    return [(element, (0, 0, 0)), *(("H", end) for end in ends)]


def _hydrogens(drawer: _Drawer) -> Atoms:
    """A chain, a ring or a ladder."""
    count, spacing = int(drawer.generator.integers(4, 9)), drawer.between(0.8, 3.5)
    radius, angles = spacing / (2 * np.sin(np.pi / count)), 2 * np.pi * np.arange(count) / count
    width = spacing * drawer.pick(1, drawer.between(0.9, 1.1))
    places = drawer.pick(
        [(0, 0, spacing * k) for k in range(count)],
        [(radius * np.cos(angle), radius * np.sin(angle), 0) for angle in angles],
        [(0, width * (k % 2), spacing * (k // 2)) for k in range(count)],
    )
    return [("H", tuple(np.round(place, 8).tolist())) for place in places]


def _fragments(drawer: _Drawer) -> Atoms:
    atoms: Atoms = []
    for place in range(drawer.pick(2, 2, 3)):
        lone = [(drawer.pick("H", "H", *_ELEMENTS), (0, 0, 0))]
        fragment = drawer.pick(lone, lone, _pair("H H", drawer.between(0.7, 2.5)), _pair("Li H", 1.6))
        distance = place * (10 + drawer.pick(0, drawer.between(0, 3)))
        shift = drawer.pick((0, 0, distance), (0, distance, 0))
        atoms += [(element, tuple(np.add(position, shift).tolist())) for element, position in fragment]
    return atoms


_GEOMETRIES = {
    "stretched": _stretched,
    "crossing": _crossing,
    "distorted": _distorted,
    "hydrogens": _hydrogens,
    "fragments": _fragments,
    "atom": lambda drawer: [(drawer.pick(*_ELEMENTS), (0, 0, 0))],
}
