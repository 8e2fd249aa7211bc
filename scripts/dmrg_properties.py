"""The errors of DMRG's dipoles and natural occupations, against a far finer selected CI, for docs/dmrg.md."""

import click
import numpy as np
from multireference import cells

import chebyqmc


def uneven_chain(count: int, spacing: float) -> str:
    return "; ".join(f"H 0 {0.03 * k * k:.2f} {spacing * k + 0.01 * k * k:.2f}" for k in range(count))


WATER = {"atoms": "O 0 0 0; H 0 1.1 0.9; H 0 -1.0 0.8", "basis": "6-31g", "frozen_core": 1}
FITTED = {
    "H2O": WATER | {"multiplicity": 1},
    "H2O, triplet": WATER | {"multiplicity": 3},
    "H10": {"atoms": uneven_chain(10, 1.0), "basis": "sto-6g", "multiplicity": 1},
    "NH2": {"atoms": "N 0 0 0; H 0 0.9 0.7; H 0 -1.2 0.9", "basis": "6-31g", "frozen_core": 1, "multiplicity": 2},
}
HELD_OUT = {
    "CH3": {
        "atoms": "C 0 0 0; H 1.1 0 0.2; H -0.6 1 0.2; H -0.8 -1.3 0.2",
        "basis": "6-31g",
        "frozen_core": 1,
        "multiplicity": 2,
    },
    "HCN": {"atoms": "C 0 0 0; N 0 0 1.3; H 0 0.6 -1", "basis": "sto-3g", "multiplicity": 1},
    "H6": {"atoms": uneven_chain(6, 1.2), "basis": "6-31g", "multiplicity": 1},
}
TARGETS = (2e-3, 3e-4)


def properties_of(system: dict, solver: str, target: float) -> dict:
    deck = {"system": system, "method": {"name": "fci", "solver": solver}, "properties": {"density": 1}}
    return chebyqmc.run(deck | {"run": {"seed": 1, "target_error": target}}, threads=1).summary["properties"]


@click.command(help=__doc__)
def main() -> None:
    cells("set", "property", "values", "within two errors", "rms", "worst")
    for title, systems in (("fitted", FITTED), ("held out", HELD_OUT)):
        misses: dict[str, list[float]] = {"dipole": [], "natural_occupations": []}
        for system in systems.values():
            exact = properties_of(system, "selection", 5e-6)
            for found in (properties_of(system, "dmrg", target) for target in TARGETS):
                for key, own in misses.items():
                    errors = np.hypot(found[f"{key}_error"], exact[f"{key}_error"])
                    own += (abs(np.subtract(found[key], exact[key])) / errors)[np.abs(exact[key]) > 1e-6].tolist()
        for key, own in misses.items():
            numbers = f"{np.mean(np.less(own, 2)):.0%}", f"{np.sqrt(np.mean(np.square(own))):.1f}", f"{max(own):.1f}"
            cells(title, key, str(len(own)), *numbers)


if __name__ == "__main__":
    main()
