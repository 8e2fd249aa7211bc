"""Metal clusters and large active spaces, beside block2, for docs/dmrg.md and docs/active-spaces.md.

Times are CPU seconds of a whole run on one thread. Fe2S2 is the model of Li and Chan with 30 electrons in 20 orbitals.
The iron dimer has 48 electrons in 36 orbitals, and its energy is that of Zhai et al. (2023).
"""

import math
import subprocess
import tempfile
from pathlib import Path

import click
from arrow import timed
from increments import statistics
from multireference import cells
from whole_runs import CR2_ENERGY, FE2S2_ENERGY, FILE, ROOT, cr2_option, deviation, saved, whole_run

from chebyqmc.io.table import read_table
from chebyqmc.solvers.history import split_into_parts
from chebyqmc.workflows.analysis import analyse

IRON_DIMER_ENERGY = -4733.939888
block2_option = click.option("--block2", type=click.Path(exists=True, path_type=Path), help="A Python that has block2.")


@click.group(help=__doc__)
def main() -> None:
    pass


def run(system: dict, method: dict, folder: Path, **rules: float) -> tuple[dict, float]:
    deck = {"system": system, "method": method, "run": {"seed": 1, **rules}}
    return whole_run(saved(deck, folder), folder, "--threads=1")


@main.command()
@click.option("--fe2s2", type=FILE)
@click.option("--iron-dimer", type=FILE)
@cr2_option
def errors(fe2s2: Path | None, iron_dimer: Path | None, cr2: Path | None) -> None:
    """DMRG to half a millihartree. Each reliable sweep on the way is judged too."""
    cases = {
        "Fe2S2, S = 0": (fe2s2, 1, FE2S2_ENERGY, 0.0),
        "Fe2S2, S = 5": (fe2s2, 11, None, 0.0),  # small enough to be diagonalised
        "iron dimer": (iron_dimer, 1, IRON_DIMER_ENERGY, 1e-5),
        "Cr2": (cr2, 1, CR2_ENERGY, 3e-4),
    }
    cells("system", "less exact (mEh)", "CPU s", "on the way")
    for name, (path, multiplicity, exact, allowance) in ((name, case) for name, case in cases.items() if case[0]):
        with tempfile.TemporaryDirectory() as scratch:
            system, folder = {"fcidump": str(path), "multiplicity": multiplicity}, Path(scratch)
            exact = exact or run(system, {"name": "fci", "solver": "selection"}, folder, target_error=2e-6)[0]["energy"]
            summary, seconds = run(system, {"name": "fci", "solver": "dmrg"}, folder, target_error=5e-4, wall_time=300)
            table = read_table(folder / "deck.csv")
        frame, comments = split_into_parts(table.frame, table.metadata)[-1]
        found = (analyse(frame[:count], comments) for count in range(1, len(frame) + 1))
        misses = [
            (one.energy - exact) / math.hypot(one.error, allowance)
            for one in found
            if one.reliable and one.estimator == "dmrg"
        ]
        cells(name, deviation(summary, exact), round(seconds), statistics("sweeps", misses) if misses else "")


@main.command()
@click.argument("fe2s2", type=FILE)
@click.option("--target", default=3e-4, show_default=True)
@block2_option
def ladder(fe2s2: Path, target: float, block2: Path | None) -> None:
    """All six spins. block2 stops once its variational gaps are within the target of ours, or at thrice our time."""
    with tempfile.TemporaryDirectory() as scratch:
        system = {"fcidump": str(fe2s2), "multiplicity": [1, 3, 5, 7, 9, 11]}
        summary, seconds = run(system, {"name": "fci"}, Path(scratch), target_error=target)
        rungs = summary["ladder"][1:]
        cells("fci", *(f"{1e3 * one['gap']:.2f} ± {1e3 * one['gap_error']:.2f}" for one in rungs), round(seconds))
        if block2:
            command = [block2.absolute(), ROOT / "scripts" / "block2_ladder.py", fe2s2, target]
            command, limit = [*command, *(one["gap"] for one in rungs)], 3 * seconds
            try:
                output, seconds = timed(command, Path(scratch), limit)
            except subprocess.TimeoutExpired:
                return cells("block2", f"over {limit:.0f}")
            miss, states = output.split()[-2:]
            cells(f"block2, bond dimension {states}", f"within {1e3 * float(miss):.2f}", round(seconds))
    return None


def polyene(carbons: int) -> str:
    """All-trans and flat, with bonds of 1.35 and 1.45 Å in turn, as an XYZ file."""
    places = [0j]
    for bond in range(carbons - 1):
        places.append(places[-1] + (1.45 * (0.883 - 0.469j) if bond % 2 else 1.35 * (0.883 + 0.469j)))
    ends = [places[0] - 1.09 * (0.868 - 0.497j), places[-1] + 1.09 * (0.868 - 0.497j)]
    hydrogens = [*(place - 1.09j * (-1) ** number for number, place in enumerate(places)), *ends]
    atoms = [
        f"{element} {one.real:.6f} {one.imag:.6f} 0"
        for element, own in (("C", places), ("H", hydrogens))
        for one in own
    ]
    return "\n".join([str(len(atoms)), "", *atoms, ""])


@main.command()
@block2_option
@click.option("--limit", default=900.0, show_default=True, help="Seconds after which block2 is stopped.")
def nevpt2(block2: Path | None, limit: float) -> None:
    """The pi space of C20H22 in 6-31G, to 1 millihartree."""
    with tempfile.TemporaryDirectory() as scratch:
        (xyz := Path(scratch, "polyene.xyz")).write_text(polyene(20))
        system = {
            "xyz": str(xyz),
            "basis": "6-31g",
            "frozen_core": "auto",
            "orbitals": {"casscf": {"orbitals": ["C 2pz"]}},
        }
        summary, seconds = run(system, {"name": "nevpt2"}, Path(scratch), target_error=1e-3)
        active = summary["states"][0]["active_space_energy"]
        cells("nevpt2", f"{active:.5f}", f"{summary['energy']:.5f} ± {summary['error']:.5f}", round(seconds))
        if block2:
            command = [block2.absolute(), ROOT / "scripts" / "block2_nevpt2.py", xyz, "6-31g", "C 2pz"]
            try:
                printed = timed(command, Path(scratch), limit)[0]
            except subprocess.TimeoutExpired as expired:
                printed = f"{expired.output}stopped at {limit:.0f}"
            cells("block2", *printed.splitlines())


if __name__ == "__main__":
    main()
