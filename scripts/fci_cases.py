"""Systems with exact energies, on which the error of `fci` is calibrated. Lengths are in angstrom unless said.

The energies are PySCF's full CI in the same orbitals, or published ones: Chan and co-workers' DMRG, Olsen et al., and
the CDFCI and FRIES programs. The rule for the error was fitted to TUNED, and HELD_OUT was chosen afterwards.
"""

import math
from pathlib import Path
from typing import NamedTuple

from cases import PUBLISHED
from lattices import hubbard


class Lattice(NamedTuple):
    shape: tuple[int, int]
    repulsion: float
    electrons: int


def system_section(system: dict | Lattice, folder: Path) -> dict:
    return {"fcidump": hubbard(folder / "lattice.fcidump", *system)} if isinstance(system, Lattice) else system


def _molecule(atoms: str, basis: str, **keys: object) -> dict:
    return {"atoms": atoms, "basis": basis} | keys


def _pair(one: str, other: str, length: float, basis: str, **keys: object) -> dict:
    return _molecule(f"{one} 0 0 0; {other} 0 0 {length}", basis, **keys)


def _bent(middle: str, end: str, y: float, z: float, basis: str, **keys: object) -> dict:
    return _molecule(f"{middle} 0 0 0; {end} 0 {y} {z}; {end} 0 -{y} {z}", basis, **keys)


def _hydrogen(rows: int, columns: int, spacing: float, basis: str) -> dict:
    atoms = (f"H 0 {spacing * row:g} {spacing * column:g}" for row in range(rows) for column in range(columns))
    return _molecule("; ".join(atoms), basis)


def _ring(count: int, spacing: float, basis: str) -> dict:
    radius, angles = spacing / (2 * math.sin(math.pi / count)), (2 * math.pi * n / count for n in range(count))
    return _molecule("; ".join(f"H {radius * math.cos(a):.6f} {radius * math.sin(a):.6f} 0" for a in angles), basis)


_VALENCE = {"frozen_core": 2, "frozen_virtual": 4}
WORKLOADS = {
    "C2/cc-pVDZ": (_pair("C", "C", 1.2425, "cc-pvdz", frozen_core=2), -75.728557),
    "H2O/cc-pVDZ, 2 Re": (_bent("O", "H", 3.030522, 2.099802, "cc-pvdz", unit="bohr"), -75.951667),
    "N2/cc-pVDZ": (_pair("N", "N", 2.118, "cc-pvdz", unit="bohr"), -109.282173),
    "N2/cc-pVDZ, 4.2 bohr": (_pair("N", "N", 4.2, "cc-pvdz", unit="bohr", frozen_core=2), -108.96695),
    "H12 chain, 2.8 bohr": (_hydrogen(1, 12, 2.8, "sto-6g") | {"unit": "bohr"}, -6.0612915),
}
TUNED = {
    **WORKLOADS,
    **{
        f"{name.split()[0]}, published": (case.sections["system"], case.exact)
        for name, case in PUBLISHED.items()
        if "fciqmc" in name
    },
    "Hubbard 4 x 4, U = 4": (Lattice((4, 4), 4, 10), -19.580937525),
    "H2O/6-31G": (_bent("O", "H", 0.757, 0.587, "6-31g"), -76.12086754),
    "H2O/6-31G, 1.5 Re": (_bent("O", "H", 1.136, 0.881, "6-31g"), -75.99234563),
    "H2O/6-31G, 2.5 Re": (_bent("O", "H", 1.893, 1.468, "6-31g", frozen_core=1), -75.84363123),
    "HF/6-31G, 2 Å": (_pair("F", "H", 2.0, "6-31g"), -99.96720057),
    "OH/6-31G": (_pair("O", "H", 0.97, "6-31g", spin=1), -75.46286924),
    "NH2/6-31G": (_bent("N", "H", 0.803, 0.635, "6-31g", spin=1), -55.63514943),
    "CH2/6-31G, singlet": (_bent("C", "H", 0.86, 0.7, "6-31g"), -38.94355283),
    "BeH2/6-31G, bent": (_bent("Be", "H", 0.674, 1.455, "6-31g"), -15.63652407),
    "NH3/6-31G": (
        _molecule("N 0 0 0; H 0.938 0 0.381; H -0.469 0.812 0.381; H -0.469 -0.812 0.381", "6-31g", frozen_core=1),
        -56.2915371,
    ),
    "O3/STO-3G": (_bent("O", "O", 1.089, 0.667, "sto-3g", frozen_core=2), -221.55336444),
    "C2H4/STO-3G": (
        _molecule(
            "C 0 0 0.667; C 0 0 -0.667; H 0 0.923 1.238; H 0 -0.923 1.238; H 0 0.923 -1.238; H 0 -0.923 -1.238",
            "sto-3g",
            frozen_core=2,
        ),
        -77.23440107,
    ),
    "C2H4/STO-3G, twisted": (
        _molecule(
            "C 0 0 0.72; C 0 0 -0.72; H 0 0.923 1.29; H 0 -0.923 1.29; H 0.8 0.46 -1.29; H -0.8 -0.46 -1.29",
            "sto-3g",
            frozen_core=2,
        ),
        -77.16399463,
    ),
    "HCN/STO-3G": (_molecule("H 0 0 -1.064; C 0 0 0; N 0 0 1.156", "sto-3g"), -91.84144697),
    "H2CO/STO-3G": (_molecule("C 0 0 0; O 0 0 1.208; H 0 0.943 -0.587; H 0 -0.943 -0.587", "sto-3g"), -112.4987642),
    "N2/6-31G": (_pair("N", "N", 1.1, "6-31g", **_VALENCE), -108.99994067),
    "N2/6-31G, 2 Å": (_pair("N", "N", 2.0, "6-31g", **_VALENCE), -108.79321744),
    "N2/6-31G, 3 Å": (_pair("N", "N", 3.0, "6-31g", **_VALENCE), -108.76813945),
    "CO/6-31G": (_pair("C", "O", 1.128, "6-31g", **_VALENCE), -112.77559451),
    "CN/6-31G": (_pair("C", "N", 1.172, "6-31g", spin=1, **_VALENCE), -92.27518147),
    "O2/6-31G": (_pair("O", "O", 1.208, "6-31g", spin=2, **_VALENCE), -149.71312967),
    "BN/6-31G": (_pair("B", "N", 1.28, "6-31g", **_VALENCE), -79.02450226),
    "H10 chain, 1 Å": (_hydrogen(1, 10, 1.0, "sto-6g"), -5.41539332),
    "H10 chain, 2 Å": (_hydrogen(1, 10, 2.0, "sto-6g"), -4.79098865),
    "H11 chain, 1.7 Å": (_hydrogen(1, 11, 1.7, "sto-6g") | {"spin": 1}, -5.39365248),
    "H12 sheet, 1.2 Å": (_hydrogen(3, 4, 1.2, "sto-6g"), -6.041796),
    "H6 ladder/6-31G": (_hydrogen(2, 3, 1.5, "6-31g"), -3.13124187),
    "TiO/STO-3G": (_pair("Ti", "O", 1.62, "sto-3g", spin=2, frozen_core=10, symmetry="abelian"), -913.66041556),
    "CrH/STO-3G": (_pair("Cr", "H", 1.66, "sto-3g", spin=5, frozen_core=6, symmetry="abelian"), -1032.94457271),
    "Hubbard ring of 10, U = 4": (Lattice((1, 10), 4, 10), -5.83432264),
    "Hubbard 3 x 4, U = 4": (Lattice((3, 4), 4, 10), -13.76209871),
    "Hubbard 2 x 5, U = 8": (Lattice((2, 5), 8, 8), -7.83477924),
}
HELD_OUT = {
    "BH/cc-pVDZ, 2 Å": (_pair("B", "H", 2.0, "cc-pvdz"), -25.15215953),
    "CH3/6-31G": (
        _molecule("C 0 0 0; H 0 0 1.08; H 0 0.935 -0.54; H 0 -0.935 -0.54", "6-31g", spin=1, frozen_core=1),
        -39.64149195,
    ),
    "NH/6-31G*": (_pair("N", "H", 1.04, "6-31g*", spin=2, frozen_core=1), -55.07737635),
    "CH2/6-31G, triplet": (_bent("C", "H", 0.989, 0.421, "6-31g", spin=2), -38.98102279),
    "H2O/6-31G, 2 Re": (_bent("O", "H", 1.514, 1.174, "6-31g"), -75.88034709),
    "LiF/6-31G, 3 Å": (_pair("Li", "F", 3.0, "6-31g", **_VALENCE), -106.80206215),
    "BeO/6-31G": (_pair("Be", "O", 1.33, "6-31g", **_VALENCE), -89.46204295),
    "F2/6-31G, 2 Å": (_pair("F", "F", 2.0, "6-31g", **_VALENCE), -198.77786919),
    "NO/6-31G": (_pair("N", "O", 1.15, "6-31g", spin=1, symmetry="abelian", **_VALENCE), -129.31206602),
    "CO/6-31G, 1.8 Å": (_pair("C", "O", 1.8, "6-31g", **_VALENCE), -112.59277847),
    "N2/6-31G, 2.4 Å": (_pair("N", "N", 2.4, "6-31g", **_VALENCE), -108.775511),
    "O2/6-31G, 1.8 Å": (_pair("O", "O", 1.8, "6-31g", spin=2, **_VALENCE), -149.63524022),
    "C2H2/STO-3G, 1.7 Å": (_molecule("C 0 0 0.85; C 0 0 -0.85; H 0 0 1.91; H 0 0 -1.91", "sto-3g"), -75.82265304),
    "N2H2/STO-3G": (_molecule("N 0 0.625 0; N 0 -0.625 0; H 0.985 0.92 0; H -0.985 -0.92 0", "sto-3g"), -108.70723077),
    "H12 ladder, 1.5 Å": (_hydrogen(2, 6, 1.5, "sto-6g"), -5.95895528),
    "H12 chain, 1.2 Å": (_hydrogen(1, 12, 1.2, "sto-6g"), -6.34560325),
    "VO/STO-3G": (_pair("V", "O", 1.59, "sto-3g", spin=3, frozen_core=11, symmetry="abelian"), -1007.04621619),
    "Hubbard ring of 11, U = 3": (Lattice((1, 11), 3, 10), -8.81477805),
    "Hubbard 2 x 6, U = 4": (Lattice((2, 6), 4, 8), -12.38108986),
    "H12 ladder, 1.75 Å": (_hydrogen(2, 6, 1.75, "sto-6g"), -5.83562541),
    "H10 ladder, 1.6 Å": (_hydrogen(2, 5, 1.6, "sto-6g"), -4.91972441),
    "H12 sheet, 1.55 Å": (_hydrogen(3, 4, 1.55, "sto-6g"), -5.92500362),
    "Hubbard 2 x 5, U = 5": (Lattice((2, 5), 5, 10), -5.89876826),
}
# For the remainders of coupled cluster. The new energies are those of `fci` by selection, with errors of about 0.03
# millihartree for CO, NO+ and the dimer of HF, and 0.015 or less for the others.
WELL_BEHAVED = {
    **{name: TUNED[name] for name in ("N2/cc-pVDZ", "N2/cc-pVDZ, published", "H2O/cc-pVDZ, published")},
    **{name: TUNED[name] for name in ("Ne/aug-cc-pVDZ, published", "NH3/6-31G", "H2O/6-31G")},
    "HF/cc-pVDZ": (_pair("F", "H", 0.917, "cc-pvdz", frozen_core=1), -100.228640),
    "HF/aug-cc-pVDZ": (_pair("F", "H", 0.917, "aug-cc-pvdz", frozen_core=1), -100.264114),
    "HCl/cc-pVDZ": (_pair("Cl", "H", 1.275, "cc-pvdz", frozen_core=5), -460.255005),
    "H2S/cc-pVDZ": (_bent("S", "H", 0.962, 0.927, "cc-pvdz", frozen_core=5), -398.865539),
    "Ne/cc-pVTZ": (_molecule("Ne 0 0 0", "cc-pvtz", frozen_core=1), -128.802535),
    "F-/aug-cc-pVDZ": (_molecule("F 0 0 0", "aug-cc-pvdz", frozen_core=1, charge=-1), -99.669368),
    "CO/cc-pVDZ": (_pair("C", "O", 1.128, "cc-pvdz", frozen_core=2), -113.055828),
    "BF/cc-pVDZ": (_pair("B", "F", 1.263, "cc-pvdz", frozen_core=2), -124.380104),
    "LiF/cc-pVDZ": (_pair("Li", "F", 1.564, "cc-pvdz", frozen_core=2), -107.155541),
    "SiO/6-31G": (_pair("Si", "O", 1.51, "6-31g", frozen_core=6), -363.903228),
    "CH4/6-31G*": (
        _molecule(
            "C 0 0 0; H .629 .629 .629; H -.629 -.629 .629; H -.629 .629 -.629; H .629 -.629 -.629",
            "6-31g*",
            frozen_core=1,
        ),
        -40.355100,
    ),
    "C2H2/6-31G": (
        _molecule("C 0 0 0.602; C 0 0 -0.602; H 0 0 1.665; H 0 0 -1.665", "6-31g", frozen_core=2),
        -76.996962,
    ),
    "HCN/6-31G": (_molecule("H 0 0 -1.064; C 0 0 0; N 0 0 1.156", "6-31g", frozen_core=2), -93.050052),
}
WELL_BEHAVED_HELD_OUT = {
    "C2H6/STO-3G": (
        _molecule(
            "C 0 0 .765; C 0 0 -.765; H 0 1.02 1.16; H .883 -.51 1.16; H -.883 -.51 1.16; "
            "H 0 -1.02 -1.16; H .883 .51 -1.16; H -.883 .51 -1.16",
            "sto-3g",
            frozen_core=2,
        ),
        -78.452303,
    ),
    "(HF)2/6-31G": (_molecule("F 0 0 0; H 0 0 .92; F 0 0 2.75; H 0 0 3.67", "6-31g", frozen_core=2), -200.240558),
    "OH-/cc-pVDZ": (_pair("O", "H", 0.97, "cc-pvdz", frozen_core=1, charge=-1), -75.535940),
    "BH3/cc-pVDZ": (
        _molecule("B 0 0 0; H 0 0 1.19; H 0 1.03 -.595; H 0 -1.03 -.595", "cc-pvdz", frozen_core=1),
        -26.508627,
    ),
    "NaCl/cc-pVDZ": (_pair("Na", "Cl", 2.36, "cc-pvdz", frozen_core=10), -621.589069),
    "Ar/cc-pVTZ": (_molecule("Ar 0 0 0", "cc-pvtz", frozen_core=5), -527.043643),
    "NO+/cc-pVDZ": (_pair("N", "O", 1.063, "cc-pvdz", frozen_core=2, charge=1), -129.276796),
    "CN-/6-31G": (_pair("C", "N", 1.177, "6-31g", frozen_core=2, charge=-1), -92.446564),
    "BeO/6-31G, no frozen virtuals": (_pair("Be", "O", 1.33, "6-31g", frozen_core=2), -89.561666),
}
# For DMRG alone. The Hubbard rings are solutions of Lieb and Wu's equations, the 4 x 4 models are published, and H20 is
# block2's. The rest are from longer runs of our own DMRG with another seed, good to 0.015 millihartree or better.
MANY_OPEN_SHELLS = {
    "Hubbard ring of 22, U = 4": (Lattice((1, 22), 4, 22), -12.65244772),
    "Hubbard ring of 26, 22 electrons": (Lattice((1, 26), 6, 22), -16.53015701),
    "Hubbard 4 x 4, half filled, U = 8": (Lattice((4, 4), 8, 16), -8.468875),
    "H20 chain, 1.2 Å": (_hydrogen(1, 20, 1.2, "sto-6g"), -10.5780102),
    "H16 ladder, 1.5 Å": (_hydrogen(2, 8, 1.5, "sto-6g"), -7.943594),
    "H10 chain/6-31G, 1.5 Å": (_hydrogen(1, 10, 1.5, "6-31g"), -5.275747),
}
MANY_OPEN_SHELLS_HELD_OUT = {
    "Hubbard ring of 30, U = 8": (Lattice((1, 30), 8, 30), -9.83872198),
    "Hubbard ring of 18, U = 2": (Lattice((1, 18), 2, 18), -15.29795590),
    "Hubbard 4 x 4, half filled, U = 4": (Lattice((4, 4), 4, 16), -13.621855),
    "H30 chain, 1.8 Å": (_hydrogen(1, 30, 1.8, "sto-6g"), -14.581661),
    "H18 ring, 1.4 Å": (_ring(18, 1.4, "sto-6g"), -9.22255),
    "H15 sheet, 2 Å": (_hydrogen(3, 5, 2.0, "sto-6g") | {"spin": 1}, -7.185161),
}
_SLOW = ("N2/cc-pVDZ", "N2/cc-pVDZ, published", "H2O/cc-pVDZ, published", "H2O/cc-pVDZ, 2 Re")
_MOVED = "NH/6-31G*"  # it showed a fault in the sweeps, which were then changed
FOR_DMRG = {
    "tuned": MANY_OPEN_SHELLS
    | {name: case for name, case in TUNED.items() if name not in _SLOW}
    | {_MOVED: HELD_OUT[_MOVED]},
    "held out": MANY_OPEN_SHELLS_HELD_OUT | {name: case for name, case in HELD_OUT.items() if name != _MOVED},
}
