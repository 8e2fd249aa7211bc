"""How the cost grows: with threads and ranks, with the population, and with the molecule. Prints Markdown tables.

Each measurement is a process of its own, so that its peak memory is its own. Leave the machine idle.
"""

import ctypes
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np
import pandas as pd
from cases import planned_walkers

from chebyqmc.core.machine.resources import node_memory, resident_bytes
from chebyqmc.io.deck import load_deck
from chebyqmc.solvers.qmc.run import Run

INPUTS = Path(__file__).parent.parent / "inputs"
CHEBYQMC = [sys.executable, "-m", "chebyqmc"]
FCIQMC_C2 = ["projector=null", "references=null", "method={name: i-fciqmc}"]
BENZENE = {
    "atoms": "; ".join(
        f"{element} {radius * np.cos(angle):.10f} {radius * np.sin(angle):.10f} 0"
        for element, radius in (("C", 1.397), ("H", 2.481))
        for angle in np.arange(6) * np.pi / 3
    ),
    "basis": "cc-pvdz",
    "frozen_core": 6,
}


def run(deck: Path, changes: list[str], threads: int, launcher: list[str]) -> tuple[pd.DataFrame, dict, float]:
    """The table, the summary and the peak memory in bytes."""
    with tempfile.TemporaryDirectory() as folder:
        options = [f"--set={change}" for change in ["run.seed=1", "run.target_error=null", *changes]]
        arguments = [*launcher, *CHEBYQMC, "run", str(deck), "-o", folder, "--quiet", f"--threads={threads}", *options]
        _, status, usage = os.wait4(subprocess.Popen(arguments, stderr=subprocess.DEVNULL).pid, 0)
        if status:
            sys.exit(f"failed: {' '.join(arguments)}")
        stem = Path(folder, deck.stem)
        return (
            pd.read_csv(f"{stem}.csv", comment="#"),
            json.loads(Path(f"{stem}.json").read_text()),
            1024 * usage.ru_maxrss,
        )


def seconds_per_iteration(table: pd.DataFrame) -> float:
    return float(table["seconds"].diff().iloc[len(table) // 2 :].median())


def parallel() -> None:
    print("| C2/cc-pVDZ | s per iteration | 2 threads: speed-up | 2 ranks: speed-up |\n|---|--:|--:|--:|")
    mpiexec = shutil.which("mpiexec")
    for title, changes in (
        ("MR-CCMCSD, 3e4 on the reference", ["projector=null", "population.reference=3e4", "run.iterations=24"]),
        ("i-FCIQMC, 2e6 walkers", [*FCIQMC_C2, "population.target=2e6", "run.iterations=24"]),
    ):
        layouts = [(1, []), (2, [])] + [(1, [mpiexec, "-n", "2"])] * bool(mpiexec)
        alone, *others = (seconds_per_iteration(run(INPUTS / "c2.yaml", changes, *layout)[0]) for layout in layouts)
        print(f"| {title} | {alone:.3f} | {' | '.join(f'{alone / other:.2f}' for other in others)} |", flush=True)
    print()


def reset_peak_memory() -> float:
    """Returns the bytes now in use, from which the peak starts again."""
    ctypes.CDLL(None).malloc_trim(0)  # else the walkers would reuse the set-up's memory unseen
    Path("/proc/self/clear_refs").write_text("5")
    return resident_bytes()[0]


def measure_population(changes: list[str]) -> tuple[float, float, float, float, float]:
    """Walkers, determinants, the spawns and seconds of an iteration, and the peak bytes beyond the tables."""
    deck = load_deck(INPUTS / "c2.yaml", [*changes, "run.seed=1"])
    plan = planned_walkers(deck)
    run = Run(plan.problem, plan.trial, plan.settings, node_bytes=node_memory())
    before = reset_peak_memory()
    run.begin()
    for _ in range(20):
        run.iterate()
    run.mark_good()
    spawns, began, timed = 0.0, time.process_time(), 4
    for _ in range(timed):
        run.iterate()
        spawns += run.vector.spawns / timed
    seconds = (time.process_time() - began) / timed
    _, peak = resident_bytes()
    return run.vector.store.population, run.vector.store.states, spawns, seconds, peak - before


def population() -> None:
    print("| C2/cc-pVDZ | walkers | determinants | ns per spawn | peak bytes per determinant | spawns per walker |")
    print("|---|--:|--:|--:|--:|--:|")
    runs = [("i-FCIQMC", [*FCIQMC_C2, f"population.target={target}"]) for target in (1e5, 1e6, 1e7)]
    for title, changes in [*runs, ("MR-CCMCSD", ["projector=null", "population.target=1e6"])]:
        with ProcessPoolExecutor(1) as process:
            walkers, states, spawns, seconds, peak = process.submit(measure_population, changes).result()
        figures = f"{1e9 * seconds / spawns:.0f} | {peak / states:.0f} | {spawns / walkers:.1f}"
        print(f"| {title} | {walkers:.1e} | {states:.1e} | {figures} |", flush=True)
    print()


def benzene() -> None:
    """CCSDT to 0.3 millihartree, and the first iterations of i-FCIQMC."""
    print("| benzene/cc-pVDZ, 2 threads | energy | iterations | set-up s | whole s | peak GB |\n|---|" + "--:|" * 5)
    for title, sections, rule in (
        ("CCSDT", {"method": {"name": "ccmc", "truncation": 3}}, "run.target_error=3e-4"),
        ("i-FCIQMC", {"method": {"name": "i-fciqmc"}, "population": {"target": 1e6}}, "run.iterations=16"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            deck = Path(folder, "benzene.yaml")
            deck.write_text(json.dumps({"system": BENZENE} | sections))
            table, summary, peak = run(deck, [rule], 2, [])
        times = " | ".join(f"{summary['timings'][part]:.0f}" for part in ("setup_seconds", "total_seconds"))
        print(f"| {title} | {summary['energy']:.5f} | {len(table)} | {times} | {peak / 1e9:.1f} |", flush=True)
    print()


def basis() -> None:
    """`fci` of staggered ethane to 2 millihartree, up to the most basis functions that there may be."""
    print("| ethane | functions | energy | set-up s | CPU s | peak GB |\n|---|" + "--:|" * 5)
    hydrogens = (
        f"H {1.018 * np.cos(k * np.pi / 3):.10f} {1.018 * np.sin(k * np.pi / 3):.10f} {1.156 * (-1) ** k}"
        for k in range(6)
    )
    atoms = "; ".join(["C 0 0 0.762", "C 0 0 -0.762", *hydrogens])
    for name, functions in (("6-31g", 30), ("cc-pvdz", 58), ("cc-pvtz", 144), ("cc-pvqz", 290), ("cc-pv5z", 512)):
        with tempfile.TemporaryDirectory() as folder:
            deck, system = Path(folder, "ethane.yaml"), {"atoms": atoms, "basis": name, "frozen_core": 2}
            deck.write_text(json.dumps({"system": system, "method": {"name": "fci"}}))
            _, summary, peak = run(deck, ["run.target_error=2e-3", "run.memory=14GB"], 1, [])
        energy = f"{summary['energy']:.4f}({1e4 * summary['error']:.0f})" + ", not reliable" * (not summary["reliable"])
        times = " | ".join(f"{summary['timings'][part]:.0f}" for part in ("setup_seconds", "cpu_seconds"))
        print(f"| {name} | {functions} | {energy} | {times} | {peak / 1e9:.1f} |", flush=True)
    print()


TABLES = {table.__name__: table for table in (parallel, population, benzene, basis)}


@click.command(help=__doc__)
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
def main(tables: tuple[str, ...]) -> None:
    for name in tables or TABLES:
        TABLES[name]()


if __name__ == "__main__":
    main()
