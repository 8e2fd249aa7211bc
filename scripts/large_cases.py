"""Molecules in real bases, with published near-exact energies in hartree, and how far each may be off.

The 3d atoms and oxides are the SHCI of Williams et al. (2020), with Trail and Needs' potentials and bases, from a JSON
file of the user's. The molecules at equilibrium are the SHCI of Yao et al. (2020), and the stretched ones are Arrow's,
both from the repository isi-usc-edu/qb-gsee-benchmark. Cyclobutadiene is the free-projection AFQMC of
ankit76/fp_afqmc, and O3 and FOOF are the high-order coupled cluster of ankit76/afqmc_cisd_data, which is not full CI.
H10 is from simonsfoundation/hydrogen-benchmark-PRX, and benzene from the blind test of Eriksen et al. (2020).
"""

import json
import math
from pathlib import Path
from typing import NamedTuple

from fci_cases import HELD_OUT, TUNED, WELL_BEHAVED, WELL_BEHAVED_HELD_OUT


class Published(NamedTuple):
    system: dict
    energy: float
    allowance: float = 5e-5

    @property
    def needs_file(self) -> bool:
        return self.system["basis"] in ("vdz", "vtz")

    def section(self, trail_needs: Path | None) -> dict:
        """The file holds, for each element, the texts `ecp`, `vdz` and `vtz` in NWChem's format."""
        if not (self.needs_file and trail_needs):
            return self.system
        texts, elements = (
            json.loads(trail_needs.read_text()),
            [atom.split()[0] for atom in self.system["atoms"].split(";")],
        )
        return self.system | {
            key: {one: texts[one][name] for one in elements}
            for key, name in (("basis", self.system["basis"]), ("ecp", "ecp"))
        }


def _system(atoms: str, basis: str, frozen_core: int = 0, multiplicity: int = 1, unit: str = "angstrom") -> dict:
    return {"atoms": atoms, "basis": basis, "frozen_core": frozen_core, "multiplicity": multiplicity, "unit": unit}


def _pair(element: str, half_length: float) -> str:
    return f"{element} 0 0 -{half_length}; {element} 0 0 {half_length}"


def _oxide(metal: str, length: float, multiplicity: int, basis: str = "vdz") -> dict:
    return _system(f"{metal} 0 0 0; O 0 0 {length}", basis, multiplicity=multiplicity)


def cyclobutadiene(x: float, y: float) -> dict:
    corners, bond = ((1, 1), (-1, 1), (-1, -1), (1, -1)), 0.76296822
    atoms = (f"C {a * x} {b * y} 0; H {a * (x + bond):.8f} {b * (y + bond):.8f} 0" for a, b in corners)
    return _system("; ".join(atoms), "cc-pvdz", 4)


def _h10(spacing: float) -> dict:
    return _system("; ".join(f"H 0 0 {spacing * k:.1f}" for k in range(10)), "cc-pvdz", unit="bohr")


def _small(*names: str) -> dict[str, Published]:
    return {name: Published(*(TUNED | HELD_OUT | WELL_BEHAVED | WELL_BEHAVED_HELD_OUT)[name]) for name in names}


_WATER = "H -1.43082 0 -0.8863; H 1.43082 0 -0.8863; O 0 0 0.22157"
_OZONE = "O 0 0 0.441224; O 0 1.082525 -0.220612; O 0 -1.082525 -0.220612"
_FOOF = "F .55571 1.384434 -.493986; O .55571 .268181 .555734; O -.55571 -.268181 .555734; F -.55571 -1.384434 -.493986"
_METHANE = "C 0 0 0; H d -d -d; H -d d -d; H -d -d d; H d d d".replace("d", "1.18497")

# The first set has shaped the truncation error or the code, and the second has not.
FITTED = {
    **_small("C2/cc-pVDZ", "H2O/cc-pVDZ, 2 Re", "N2/cc-pVDZ", "N2/cc-pVDZ, 4.2 bohr", "CO/cc-pVDZ", "HF/aug-cc-pVDZ"),
    **_small("H2S/cc-pVDZ", "LiF/cc-pVDZ", "BH/cc-pVDZ, 2 Å"),
    "H2O/cc-pVTZ": Published(_system(_WATER, "cc-pvtz", 1, unit="bohr"), -76.33261, 1e-4),
    "F2/cc-pVTZ": Published(_system(_pair("F", 1.33396), "cc-pvtz", 2, unit="bohr"), -199.297623, 1e-4),
    "O/cc-pVTZ": Published(_system("O 0 0 0", "cc-pvtz", 1, 3), -74.974169, 1e-5),
    "H10/cc-pVDZ, 2.4 bohr": Published(_h10(2.4), -5.4761, 3e-4),
    "O3/cc-pVDZ": Published(_system(_OZONE, "cc-pvdz", 3), -224.9148, 1e-3),
    "stretched N2/cc-pVTZ": Published(_system(_pair("N", 1.03708), "cc-pvtz"), -109.072662, 2e-4),
    "cyclobutadiene, rectangle": Published(cyclobutadiene(0.685, 0.7875), -154.2458, 1e-3),
    "TiO/vdz": Published(_oxide("Ti", 1.623, 3), -73.90375, 3e-4),
    "CrO/vdz": Published(_oxide("Cr", 1.621, 5), -102.55837, 3e-4),
}
NOT_FITTED = {
    **_small("NO+/cc-pVDZ", "OH-/cc-pVDZ", "BF/cc-pVDZ", "Ar/cc-pVTZ"),
    "N2/cc-pVTZ": Published(_system(_pair("N", 1.03708), "cc-pvtz", 2, unit="bohr"), -109.375299, 1e-4),
    "F/cc-pVTZ": Published(_system("F 0 0 0", "cc-pvtz", 1, 2), -99.620536, 1e-5),
    "CH4/cc-pVDZ": Published(_system(_METHANE, "cc-pvdz", 1, unit="bohr"), -40.387374, 1e-4),
    "CO2/cc-pVDZ": Published(_system(f"C 0 0 0; {_pair('O', 2.19208)}", "cc-pvdz", 3, unit="bohr"), -188.149538, 1e-4),
    "stretched H2O/cc-pVTZ": Published(_system(_WATER, "cc-pvtz"), -76.061197, 2e-4),
    "stretched F2/cc-pVTZ": Published(_system(_pair("F", 1.33396), "cc-pvtz"), -199.265874, 2e-4),
    "Cr/vdz": Published(_system("Cr 0 0 0", "vdz", multiplicity=7), -86.61203, 1e-4),
    "FOOF/cc-pVDZ": Published(_system(_FOOF, "cc-pvdz", 4), -349.0621, 1e-3),
    "cyclobutadiene, square": Published(cyclobutadiene(0.735, 0.735), -154.2321, 1e-3),
}
CASES = FITTED | NOT_FITTED

# The same two sets for the increments of fci.
_CO2 = f"C 0 0 0; {_pair('O', 2.19208)}"
_BENZENE = "; ".join(
    f"{element} {radius * math.sin(k * math.pi / 3):.10f} {radius * math.cos(k * math.pi / 3):.10f} 0"
    for element, radius in (("C", 1.396792), ("H", 2.484212))
    for k in range(6)
)
INCREMENTS_FITTED = {
    name: CASES[name]
    for name in (
        *("O3/cc-pVDZ", "FOOF/cc-pVDZ", "TiO/vdz", "CrO/vdz", "cyclobutadiene, rectangle", "cyclobutadiene, square"),
        *("N2/cc-pVTZ", "H2O/cc-pVTZ", "F2/cc-pVTZ", "H10/cc-pVDZ, 2.4 bohr"),
    )
} | {
    "CuO/vdz": Published(_oxide("Cu", 1.725, 2), -213.12303, 3e-4),
    "Cu/vdz": Published(_system("Cu 0 0 0", "vdz", multiplicity=2), -197.2369, 1e-4),
    "benzene/cc-pVDZ": Published(_system(_BENZENE, "cc-pvdz", 6), -230.721819 - 0.863, 7e-4),
}
_BY_BASIS = {  # the atoms, the frozen core, the multiplicity, and the energy in each basis
    "CH4": (_METHANE, 1, 1, {"T": -40.438618, "Q": -40.451386, "5": -40.455011}),
    "CO2": (_CO2, 3, 1, {"T": -188.328723, "Q": -188.386222, "5": -188.404487}),
    "N2": (_pair("N", 1.03708), 2, 1, {"Q": -109.405827, "5": -109.415565}),
    "H2O": (_WATER, 1, 1, {"Q": -76.360187, "5": -76.369385}),
    "F2": (_pair("F", 1.33396), 2, 1, {"Q": -199.360531, "5": -199.382572}),
    "O": ("O 0 0 0", 1, 3, {"5": -75.000339}),
    "F": ("F 0 0 0", 1, 2, {"5": -99.660819}),
}
_LATER = {
    **{
        f"{name}/cc-pV{size}Z": Published(_system(atoms, f"cc-pv{size.lower()}z", core, spin, "bohr"), energy, 1e-4)
        for name, (atoms, core, spin, energies) in _BY_BASIS.items()
        for size, energy in energies.items()
    },
    "Ti/vdz": Published(_system("Ti 0 0 0", "vdz", multiplicity=3), -57.88305, 1e-4),
    "Cr/vdz": CASES["Cr/vdz"],
    "ScO/vdz": Published(_oxide("Sc", 1.668, 2), -62.42004, 3e-4),
    "TiO/vtz": Published(_oxide("Ti", 1.623, 3, "vtz"), -74.0309, 1e-3),
    "H10/cc-pVDZ, 3.2 bohr": Published(_h10(3.2), -5.2125, 3e-4),
    "stretched N2/cc-pVQZ": Published(_system(_pair("N", 1.03708), "cc-pvqz"), -109.130963, 2e-4),
}
_HAVE_SHAPED_THE_CODE = ("ScO/vdz", "N2/cc-pVQZ", "H2O/cc-pV5Z")
INCREMENTS_FITTED |= {name: _LATER[name] for name in _HAVE_SHAPED_THE_CODE}
INCREMENTS_NOT_FITTED = {name: case for name, case in _LATER.items() if name not in _HAVE_SHAPED_THE_CODE}
