"""Energy differences with published near-exact values, in hartree, and how far each may be off.

The energies by basis are the SHCI of Yao et al. (2020), from the repository isi-usc-edu/qb-gsee-benchmark, which also
has the geometries that are in bohr. The others are experimental. H2 is that of Kolos and Wolniewicz (1968), He that of
Pekeris (1958), and the barrier of H3 that of Mielke et al. (2002). large_cases.py has the sources of the rest.
"""

import math
from typing import NamedTuple

from large_cases import INCREMENTS_FITTED, INCREMENTS_NOT_FITTED, Published

from chebyqmc.core.units import PER_HARTREE

KCAL = 1 / PER_HARTREE["kcal/mol"]
BASES = ("cc-pvdz", "cc-pvtz", "cc-pvqz", "cc-pv5z")


class Species(NamedTuple):
    system: dict
    by_basis: tuple[float, ...] = ()


def _in_bohr(atoms: str, *energies: float) -> Species:
    return Species({"atoms": atoms, "unit": "bohr", "multiplicity": 1}, energies)


def _radical(atoms: str, multiplicity: int, *energies: float) -> Species:
    return Species({"atoms": atoms, "multiplicity": multiplicity}, energies)


def _bent(element: str, length: float, degrees: float) -> str:
    x, z = (length * part(math.radians(degrees / 2)) for part in (math.sin, math.cos))
    return f"{element} 0 0 0; H {x:.6f} 0 {z:.6f}; H {-x:.6f} 0 {z:.6f}"


_METHANE = "C 0 0 0; H d -d -d; H -d d -d; H -d -d d; H d d d".replace("d", "1.18497")
_AMMONIA = "N 0 0 .21498; H -.885705 1.534086 -.50165; H -.885705 -1.534086 -.50165; H 1.77141 0 -.50165"
SPECIES = {
    "H": _radical("H 0 0 0", 2, -0.499278, -0.499810, -0.499946, -0.499995),
    "C": _radical("C 0 0 0", 3, -37.760661, -37.781169, -37.786948, -37.788616),
    "N": _radical("N 0 0 0", 4, -54.478551, -54.514869, -54.525012, -54.528101),
    "O": _radical("O 0 0 0", 3, -74.910065, -74.974169, -74.993814, -75.000339),
    "F": _radical("F 0 0 0", 2, -99.527735, -99.620536, -99.650463, -99.660819),
    "P": _radical("P 0 0 0", 4, -340.791688, -340.821843, -340.828759, -340.830853),
    "S": _radical("S 0 0 0", 3, -397.600914, -397.654177, -397.668040, -397.672227),
    "Cl": _radical("Cl 0 0 0", 2, -459.599138, -459.672561, -459.694208, -459.700827),
    "CH": _radical("C 0 0 0; H 0 0 1.1199", 2, -38.380253, -38.411066, -38.419489, -38.421966),
    "NH": _radical("N 0 0 0; H 0 0 1.0362", 3, -55.091669, -55.141119, -55.155034, -55.159393),
    "OH": _radical("O 0 0 0; H 0 0 0.9697", 2, -75.559690, -75.638136, -75.662069, -75.670027),
    "singlet CH2": _radical(_bent("C", 1.107, 102.4), 1, -39.022897, -39.062396, -39.072932, -39.076030),
    "triplet CH2": _radical(_bent("C", 1.0753, 133.93), 3, -39.041668, -39.078342, -39.087814, -39.090532),
    "N2": _in_bohr("N 0 0 -1.03708; N 0 0 1.03708", -109.276966, -109.375299, -109.405827, -109.415565),
    "F2": _in_bohr("F 0 0 -1.33396; F 0 0 1.33396", -199.099368, -199.297623, -199.360531, -199.382572),
    "P2": _in_bohr("P 0 0 -1.789; P 0 0 1.789", -681.726296, -681.809947, -681.835023, -681.843944),
    "CO": _in_bohr("C 0 0 1.07525; O 0 0 -1.07525", -113.056380, -113.156758, -113.188981, -113.199156),
    "HF": _in_bohr("H 0 0 -1.55925; F 0 0 0.17325", -100.228640, -100.338607, -100.373417, -100.385376),
    "HCl": _in_bohr("H 0 0 -2.27447; Cl 0 0 0.13379", -460.254989, -460.338021, -460.363073, -460.371076),
    "H2O": _in_bohr(
        "H -1.43082 0 -.8863; H 1.43082 0 -.8863; O 0 0 .22157", -76.241669, -76.332610, -76.360187, -76.369385
    ),
    "H2S": _in_bohr(
        "H -1.81569 0 -1.55857; H 1.81569 0 -1.55857; S 0 0 .19483", -398.865520, -398.936409, -398.956640, -398.963287
    ),
    "CO2": _in_bohr("C 0 0 0; O 0 0 -2.19208; O 0 0 2.19208", -188.149538, -188.328723, -188.386222, -188.404487),
    "NH3": _in_bohr(_AMMONIA, -56.402477, -56.473634, -56.493500, -56.499910),
    "CH4": _in_bohr(_METHANE, -40.387374, -40.438618, -40.451386, -40.455011),
    "H2": _in_bohr("H 0 0 0; H 0 0 1.4"),
    "H2 at rest": _in_bohr("H 0 0 0; H 0 0 1.401"),
    "H3": Species({"atoms": "H 0 0 -1.757; H 0 0 0; H 0 0 1.757", "unit": "bohr", "multiplicity": 2}),
    "He": _radical("He 0 0 0", 1),
    "He+": Species({"atoms": "He 0 0 0", "charge": 1}),
}


class Reaction(NamedTuple):
    weights: dict[str, float]
    target: float = 0.3 * KCAL
    exact: float | None = None  # or else from the energies by basis
    allowance: float = 5e-5
    species: dict[str, Published] | None = None  # if it is in one fixed basis


def _atomised(molecule: str, target: float = 0.3 * KCAL, allowance: float = 5e-5, **atoms: int) -> Reaction:
    return Reaction({molecule: -1, **atoms}, target, None, allowance)


def _in_one_basis(weights: dict[str, float], target: float) -> Reaction:
    oxygen = Published({"atoms": "O 0 0 0", "basis": "vdz", "multiplicity": 3}, -15.78125, 1e-4)
    species = {name: (INCREMENTS_FITTED | INCREMENTS_NOT_FITTED | {"O/vdz": oxygen})[name] for name in weights}
    exact = sum(weight * species[name].energy for name, weight in weights.items())
    return Reaction(weights, target, exact, math.hypot(*(one.allowance for one in species.values())), species)


_BARRIER = _in_one_basis({"cyclobutadiene, square": 1, "cyclobutadiene, rectangle": -1}, 0.5 * KCAL)

# The first set has shaped the constants or the code, and the second has not.
FITTED = {
    "N2": _atomised("N2", N=2),
    "F2": _atomised("F2", F=2),
    "H2O": _atomised("H2O", O=1, H=2),
    "CH4": _atomised("CH4", allowance=7e-5, C=1, H=4),
    "CO2": _atomised("CO2", 0.5 * KCAL, 4e-4, C=1, O=2),
    "HF": _atomised("HF", H=1, F=1),
    "OH": _atomised("OH", H=1, O=1),
    "HCl": _atomised("HCl", H=1, Cl=1),
    "CH2, singlet less triplet": Reaction({"singlet CH2": 1, "triplet CH2": -1}, 0.1 * KCAL),
    "H2": Reaction({"H2": -1, "H": 2}, 0.05 * KCAL, 0.174476, 1e-6),
    "He, ionisation": Reaction({"He+": 1, "He": -1}, 0.05 * KCAL, 0.903724, 1e-6),
    "cyclobutadiene, barrier": _BARRIER._replace(exact=8.6 * KCAL, allowance=0.5 * KCAL),
}
NOT_FITTED = {
    "CO": _atomised("CO", C=1, O=1),
    "CH": _atomised("CH", C=1, H=1),
    "NH": _atomised("NH", N=1, H=1),
    "P2": _atomised("P2", 0.6 * KCAL, 1e-4, P=2),
    "H2S": _atomised("H2S", S=1, H=2),
    "NH3": _atomised("NH3", 0.6 * KCAL, 1.2e-4, N=1, H=3),
    "F + H2O to HF + OH": Reaction({"HF": 1, "OH": 1, "F": -1, "H2O": -1}),
    "H + H2, barrier": Reaction({"H3": 1, "H2 at rest": -1, "H": -1}, 0.05 * KCAL, 9.608 * KCAL, 0.01 * KCAL),
    "TiO": _in_one_basis({"TiO/vdz": -1, "Ti/vdz": 1, "O/vdz": 1}, 0.6 * KCAL),
    "CrO": _in_one_basis({"CrO/vdz": -1, "Cr/vdz": 1, "O/vdz": 1}, 0.6 * KCAL),
}
