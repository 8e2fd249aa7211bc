"""Coupled cluster from minimal decks: its speed beside PySCF's, and the truth of its error bars. Prints Markdown."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from cases import C2_OCCUPATION
from matplotlib.figure import Figure

import chebyqmc

SCRIPTS = Path(__file__).parent
USUAL_ITERATIONS = 7  # the fewest that PySCF takes on the molecules that it finishes
LEVELS = {2: "CCSD", 3: "CCSDT", 4: "CCSDTQ"}


def molecule(atoms: str, frozen_core: int, basis: str = "cc-pvdz", **keys: object) -> dict:
    return {"atoms": atoms, "basis": basis, "frozen_core": frozen_core, **keys}


def dimer(first: str, second: str, bond: float, frozen_core: int, **keys: object) -> dict:
    return molecule(f"{first} 0 0 0; {second} 0 0 {bond}", frozen_core, **keys)


MOLECULES = {
    "HF": dimer("F", "H", 0.917, 1),
    "H2O": molecule("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 1),
    "N2": dimer("N", "N", 1.098, 2),
    "H2CO": molecule("C 0 0 0; O 0 0 1.208; H 0 0.943 -0.587; H 0 -0.943 -0.587", 2),
    "C2H4": molecule(
        "C 0 0 0.667; C 0 0 -0.667; H 0 0.923 1.238; H 0 -0.923 1.238; H 0 0.923 -1.238; H 0 -0.923 -1.238", 2
    ),
    "H2CO, distorted to C1": molecule("C 0 0 0; O 0 0 1.208; H 0.1 0.943 -0.587; H 0 -0.97 -0.6", 2),
    "C3H4": molecule(
        "C 0 0 0; C 0 0 1.308; C 0 0 -1.308; H 0 0.93 1.87; H 0 -0.93 1.87; H 0.93 0 -1.87; H -0.93 0 -1.87", 3
    ),
}
WORKLOADS = [
    *((name, 2) for name in ("H2O", "N2", "H2CO", "C2H4")),
    *((name, 3) for name in MOLECULES),
    *((name, 4) for name in ("H2O", "N2")),
]
# None of these was used to choose the constants of the error bar.
HELD_OUT = {
    "CO": (dimer("C", "O", 1.128, 2), 3),
    "CO, 1.6 Å": (dimer("C", "O", 1.6, 2), 3),
    "MgO": (dimer("Mg", "O", 1.75, 6), 3),
    "HCl, 2.4 Å": (dimer("Cl", "H", 2.4, 5), 3),
    "triplet NH": (dimer("N", "H", 1.036, 1, spin=2), 4),
    "BH, 2.5 Å": (dimer("B", "H", 2.5, 0), 4),
    "C2, 1.4 Å, 6-31G": (dimer("C", "C", 1.4, 2, basis="6-31g", occupation=C2_OCCUPATION), 4),
    "NO2, 6-31G": (molecule("N 0 0 0; O 0 1.1 0.465; O 0 -1.1 0.465", 3, "6-31g", spin=1), 3),
    "BO": (dimer("B", "O", 1.205, 2, spin=1), 3),
    "F-, aug-cc-pVDZ": (molecule("F 0 0 0", 1, "aug-cc-pvdz", charge=-1), 4),
    "CuH, 6-31G": (dimer("Cu", "H", 1.46, 9, basis="6-31g"), 3),
    "H10 chain, STO-3G": (molecule("; ".join(f"H 0 0 {1.4 * k:.1f}" for k in range(10)), 0, "sto-3g"), 4),
}


class Timing(NamedTuple):
    energy: float | None  # None where the time is foreseen from that of an iteration
    seconds: float
    start_up: float
    gigabytes: float


@click.group(help=__doc__)
def main() -> None: ...


def measured(*arguments: object) -> tuple[str, float, float]:
    """A Python process's output, CPU seconds and peak gigabytes."""
    command = [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024e-9


def time_ours(system: dict, truncation: int) -> tuple[Timing, dict]:
    with tempfile.TemporaryDirectory() as folder:
        deck = Path(folder, "deck.yaml")
        deck.write_text(json.dumps({"system": system, "method": {"truncation": truncation}}))
        _, seconds, peak = measured("-m", "chebyqmc", "run", deck, "-o", folder, "--threads", 1)
        summary = json.loads(deck.with_suffix(".json").read_text())
    return Timing(summary["energy"], seconds, seconds - summary["timings"]["cpu_seconds"], peak), summary


def time_pyscf(system: dict, truncation: int, limit: float) -> tuple[Timing, list[float]]:
    output, seconds, peak = measured(SCRIPTS / "pyscf_coupled_cluster.py", json.dumps(system), truncation, limit)
    found = json.loads(output)
    if found["energy"] is None:
        seconds += max(USUAL_ITERATIONS - len(found["iterations"]), 0) * min(found["iterations"])
    return Timing(found["energy"], seconds, found["start_up"], peak), found["iterations"]


def draw(series: dict[str, tuple[float, Timing, Timing]], path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    names = sorted(series, key=lambda name: series[name][0])
    sizes = [series[name][0] for name in names]
    labels = {"seconds": "CPU seconds of a whole run", "gigabytes": "peak memory / GB"}
    for panel, (quantity, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for column, program in enumerate(("chebyqmc", "PySCF"), 1):
            timings = [series[name][column] for name in names]
            values = [getattr(timing, quantity) for timing in timings]
            faces = ["white" if timing.energy is None else f"C{column - 1}" for timing in timings]
            panel.loglog(sizes, values, label=program)
            panel.scatter(sizes, values, c=faces, edgecolors=f"C{column - 1}", zorder=3)
        for name, size, value in zip(names, sizes, values, strict=True):
            panel.annotate(
                name.partition(",")[0], (size, value), xytext=(-4, 5), textcoords="offset points", ha="right"
            )
        panel.set(xlabel="CCSDT amplitudes that symmetry allows", ylabel=label, xlim=(sizes[0] / 3, None))
        panel.legend(title="open: PySCF was stopped early", loc="upper left")
    figure.savefig(path, dpi=90)


@main.command()
@click.option("--limit", default=150.0, show_default=True, help="CPU seconds, after which PySCF starts no iteration.")
@click.option("--chart", type=click.Path(dir_okay=False, path_type=Path), help="Draw the series of CCSDT here.")
@click.option("--truncation", "truncations", multiple=True, type=int, default=list(LEVELS), help="Only these.")
def speed(limit: float, chart: Path | None, truncations: tuple[int, ...]) -> None:
    """Whole runs to 0.1 millihartree on one thread. CCSD is compared without either program's imports."""
    columns = "amplitudes | energy | less PySCF (mEh) | CPU s | GB | PySCF: CPU s | iterations | GB | times faster"
    print(f"| molecule | method | {columns} |\n|---|---|" + "--:|" * 9)
    series = {}
    for name, truncation in (workload for workload in WORKLOADS if workload[1] in truncations):
        ours, summary = time_ours(MOLECULES[name], truncation)
        theirs, iterations = time_pyscf(MOLECULES[name], truncation, limit)
        first, second = (timing.seconds - timing.start_up * (truncation == 2) for timing in (ours, theirs))
        gap = "" if theirs.energy is None else f"{1e3 * (summary['energy'] - theirs.energy):+.3f}"
        energy = f"{ours.energy:.5f}({max(round(1e5 * summary['error']), 1)})"
        done = f"{len(iterations)}" if theirs.energy else f"{len(iterations)} timed, of {min(iterations):.0f} s"
        print(
            f"| {name} | {LEVELS[truncation]} | {summary['population']:.1e} "
            f"| {energy} | {gap} | {first:.1f} | {ours.gigabytes:.2f} "
            f"| {second:.1f} | {done} | {theirs.gigabytes:.2f} | {second / first:.1f} |",
            flush=True,
        )
        if truncation == 3:
            series[name] = summary["population"], ours, theirs
    if chart and series:
        draw(series, chart)


@main.command()
def errors() -> None:
    """Every row at which a run by contraction might stop, against the converged energy. Fails past twice the error."""
    print("| system | methods | rows | deviation / error: root mean square | largest |\n|---|---|--:|--:|--:|")
    everything = []
    for name, (system, highest) in HELD_OUT.items():
        ratios = []
        for truncation in range(2, highest + 1):
            method = {"truncation": truncation, "solver": "contraction"}
            result = chebyqmc.run({"system": system, "method": method, "run": {"target_error": 3e-7}})
            rows = result.table.query("stage == 1 and residual <= 0.02 and unconverged > 3e-6")
            ratios += list(abs(rows["trial_energy"] - result.energy) / rows["unconverged"])
        everything += ratios
        figures = f"{len(ratios)} | {np.sqrt(np.mean(np.square(ratios))):.2f} | {max(ratios):.2f}"
        print(f"| {name} | CCSD to {LEVELS[highest]} | {figures} |", flush=True)
    print(f"| all | | {len(everything)} | {np.sqrt(np.mean(np.square(everything))):.2f} | {max(everything):.2f} |")
    if max(everything) > 2:
        sys.exit("the error bars are not true")


if __name__ == "__main__":
    main()
