"""What `chebyqmc check` expects, beside what the run then takes. Prints a Markdown table.

The constants of chebyqmc/forecast/population.py were fitted to none of these runs. Keep it so.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import click
from scaling import BENZENE, CHEBYQMC, run

ATOMS = {
    "CH4": "C 0 0 0; H .629 .629 .629; H -.629 -.629 .629; H -.629 .629 -.629; H .629 -.629 -.629",
    "NH3": "N 0 0 0.1162; H 0 0.9397 -0.2711; H 0.8138 -0.46985 -0.2711; H -0.8138 -0.46985 -0.2711",
    "H2CO": "C 0 0 0; O 0 0 1.205; H 0 0.943 -0.587; H 0 -0.943 -0.587",
    "H2O2": "O 0 0.734 -0.053; O 0 -0.734 -0.053; H 0.839 0.881 0.422; H -0.839 -0.881 0.422",
    "H12": "; ".join(f"H 0 0 {k}" for k in range(12)),
    "CO": "C 0 0 0; O 0 0 1.128",
    "F2": "F 0 0 0; F 0 0 1.412",
    "O2": "O 0 0 0; O 0 0 1.208",
    "Be2": "Be 0 0 0; Be 0 0 2.5",
    "benzene": BENZENE["atoms"],
}
METHODS = {
    "CCSD": {"name": "ccmc", "truncation": 2},
    "CCSDT": {"name": "ccmc", "truncation": 3},
    "CCSDTQ": {"name": "ccmc", "truncation": 4},
    "MR-CCSD": {"name": "mr-ccmc", "truncation": 2},
    "MR-CCSDT": {"name": "mr-ccmc", "truncation": 3},
    "FCIQMC": {"name": "fciqmc"},
    "i-FCIQMC": {"name": "i-fciqmc"},
}
# (molecule, basis, frozen core, method, iterations, changes to the deck)
CASES = [
    ("H2O2", "cc-pvdz", 2, "CCSDT", 40, []),
    ("CH4", "cc-pvtz", 1, "CCSDT", 40, []),
    ("O2", "cc-pvtz", 2, "CCSDT", 40, ["system.spin=2", "population.reference=1e5"]),
    ("F2", "cc-pvdz", 2, "CCSDTQ", 40, []),
    ("H2CO", "cc-pvdz", 2, "CCSDTQ", 40, []),
    ("NH3", "cc-pvdz", 1, "CCSDTQ", 40, ["projector.order=5"]),
    ("CO", "cc-pvdz", 2, "MR-CCSDT", 40, ["references.cas={electrons: 6, orbitals: 5}"]),
    ("H2CO", "cc-pvdz", 2, "MR-CCSD", 40, ["references.cas={electrons: 6, orbitals: 6}"]),
    ("NH3", "6-31g", 1, "FCIQMC", 120, []),
    ("CO", "6-31g", 2, "FCIQMC", 120, []),
    ("F2", "cc-pvdz", 2, "i-FCIQMC", 80, []),
    ("H2CO", "cc-pvdz", 2, "i-FCIQMC", 80, []),
    ("H12", "6-31g", 0, "i-FCIQMC", 80, []),
    ("CH4", "cc-pvtz", 1, "i-FCIQMC", 30, []),
    ("O2", "cc-pvdz", 2, "i-FCIQMC", 40, ["system.spin=2", "population.target=1e7"]),
    ("benzene", "cc-pvdz", 6, "i-FCIQMC", 16, ["population.target=1e6"]),
    ("benzene", "cc-pvdz", 6, "CCSDT", 4, ["population.reference=2000"]),
    ("Be2", "cc-pv5z", 2, "CCSD", 20, []),
]


def compare(molecule: str, basis: str, frozen: int, method: str, iterations: int, changes: list[str]) -> str:
    system = {"atoms": ATOMS[molecule], "basis": basis, "frozen_core": frozen}
    with tempfile.TemporaryDirectory() as folder:
        deck = Path(folder, "deck.yaml")
        deck.write_text(json.dumps({"system": system, "method": METHODS[method], "run": {"iterations": iterations}}))
        check = [*CHEBYQMC, "check", str(deck), "--json", *(f"--set={change}" for change in changes)]
        expected = json.loads(subprocess.run(check, capture_output=True, check=True).stdout)
        table, _, peak = run(deck, changes, 2, [])
    cells = [f"{molecule}/{basis}", method, " ".join(f"`{change}`" for change in changes), iterations]
    cells += [f"{expected['population']:.1e}", f"{table['population'].max():.1e}"]
    cells += [f"{size:.2f}" for size in (expected["memory_bytes"] / 1e9, peak / 1e9, expected["memory_bytes"] / peak)]
    return f"| {' | '.join(map(str, cells))} |"


@click.command(help=__doc__)
@click.argument("molecules", nargs=-1, type=click.Choice(list(ATOMS)))
def main(molecules: tuple[str, ...]) -> None:
    print("| system | method | deck | iterations | walkers: check | run | GB: check | run | ratio |")
    print("|---|---|---|--:|--:|--:|--:|--:|--:|")
    for case in CASES:
        if not molecules or case[0] in molecules:
            print(compare(*case), flush=True)


if __name__ == "__main__":
    main()
