"""Corrected MR-CCMC from a minimal deck: its calibration, its rivals, the C2 curve and its projectors.

Each command prints a Markdown table of docs/multireference.md. Times are CPU seconds of a whole run on one thread.
"""

import itertools
import json
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from arrow import PeerError, timed
from cases import C2_OCCUPATION
from fci_cases import TUNED
from large_cases import CASES, FITTED, NOT_FITTED, cyclobutadiene
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits
from whole_runs import FILE, saved, whole_run

import chebyqmc
from chebyqmc.io.deck import load_deck
from chebyqmc.solvers.cc.iteration import SPECTRAL_RANGE, Iteration
from chebyqmc.solvers.projector import chebyshev_weights
from chebyqmc.workflows.job import Job, workflow_of

CORRECTED = {"name": "mr-ccmc", "correction": True}
CCSDT = {"name": "ccmc", "truncation": 3, "solver": "contraction"}
_TIO = {"A1": [5, 4], "A2": [1, 0], "B1": [2, 2], "B2": [2, 2]}
_CRO = {"A1": [6, 4], "A2": [1, 0], "B1": [3, 2], "B2": [2, 2]}
FOR_RIVALS = {  # the atomic orbitals of NEVPT2's active space, and what puts the SCF on the right state
    "stretched N2/cc-pVTZ": (["N 2p"], {"symmetry": "D2h"}),
    "O3/cc-pVDZ": (["O 2p"], {}),
    "TiO/vdz": (["Ti 3d", "O 2p"], {"symmetry": "C2v", "occupation": _TIO}),
    "CrO/vdz": (["Cr 3d", "O 2p"], {"symmetry": "C2v", "occupation": _CRO}),
    "cyclobutadiene, rectangle": (["C 2pz"], {"symmetry": "D2h"}),
    # At the very square, PySCF takes the D2h through the corners, whose determinant is 67 millihartree too high.
    "cyclobutadiene, square": (["C 2pz"], {"symmetry": "D2h", "atoms": cyclobutadiene(0.735, 0.7351)["atoms"]}),
}
_FOR_CCSDT = {"CrO/vdz": {"symmetry": "abelian", "occupation": _CRO}}  # or it stays on the state of the SCF
C2_CURVE = {  # full CI and its error, as `make paper` finds them
    **{0.9: (-75.30550, 12e-5), 1.2: (-75.72518, 17e-5), 1.4: (-75.71638, 9e-5), 1.6: (-75.66184, 7e-5)},
    **{1.8: (-75.61784, 8e-5), 2.0: (-75.58515, 7e-5), 2.4: (-75.54477, 12e-5), 2.8: (-75.53027, 17e-5)},
}
RIVALS = ("CCSD(T)", "NEVPT2", "CCSDT(Q)", "CC(P;Q)", "our CCSDT")
_LONGEST_RUN = 1200  # seconds, of ours
trail_needs_option = click.option("--trail-needs", type=FILE, help="Potentials and bases, as large_cases.py describes.")


@click.group(help=__doc__)
def main() -> None:
    threadpool_limits(1)


def run(system: dict, method: dict = CORRECTED, target: float = 3e-4, seed: int = 1) -> tuple[dict, float]:
    with tempfile.TemporaryDirectory() as folder:
        deck = saved({"system": system, "method": method, "run": {"target_error": target, "seed": seed}}, Path(folder))
        return whole_run(deck, Path(folder), "--threads=1")


def as_file_name(name: str) -> str:
    return re.sub(r"\W+", "_", name)


def cells(*values: object) -> None:
    print(f"| {' | '.join(map(str, values))} |", flush=True)


@main.command()
@trail_needs_option
@click.option("--processes", default=1, show_default=True)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
def calibrate(trail_needs: Path | None, processes: int, names: tuple[str, ...]) -> None:
    """The distance from full CI, over the error, the truncation error and the published value's own together."""
    chosen = [name for name in names or CASES if trail_needs or not CASES[name].needs_file]
    misses: dict[str, list[list[float]]] = {}
    cells("system", "references", "uncorrected", "corrected", "truncation error", "miss", "CPU s")
    with ThreadPoolExecutor(processes) as pool:
        runs = pool.map(lambda name: run(CASES[name].section(trail_needs)), chosen)
        for name, (summary, seconds) in zip(chosen, runs, strict=True):
            (_, exact, allowance), stages = CASES[name], summary["stages"]
            errors = [math.hypot(one["error"], one["truncation_error"], allowance) for one in stages]
            misses[name] = [(one["energy"] - exact) / error for one, error in zip(stages, errors, strict=True)]
            cells(name, *result_cells(summary, exact), f"{misses[name][-1]:+.1f}", f"{seconds:.0f}")
    for title, members in (("fitted", FITTED), ("held out", NOT_FITTED)):
        for kind, taken in (("results", slice(-1, None)), ("stages", slice(None))):
            if len(own := np.abs([miss for name in members for miss in misses.get(name, [])[taken]])):
                shares = f"{(own < 2).mean():.0%} within 2, rms {np.mean(own**2) ** 0.5:.1f}, worst {own.max():.1f}"
                print(f"{title}: {len(own)} {kind}, {shares}")


@main.command()
@click.option("--seeds", default=40, show_default=True)
def noise(seeds: int) -> None:
    """The scatter over seeds, over the error that they report, on one set of references."""
    cells("system", "method", "scatter / error", "within two errors", "worst")
    for name, method in (("H2O/cc-pVDZ, 2 Re", CORRECTED), ("C2/cc-pVDZ", {"name": "ccmc", "correction": True})):
        sections = {"system": TUNED[name][0], "method": method}
        sections |= {"references": {"cas": {"electrons": 4, "orbitals": 4}}} if method is CORRECTED else {}
        results = [chebyqmc.run(sections | {"run": {"target_error": 5e-4, "seed": seed}}) for seed in range(seeds)]
        energies = np.array([result.energy for result in results])
        misses = (energies - energies.mean()) / [result.summary["error_budget"]["statistical"] for result in results]
        cells(
            name,
            method["name"],
            f"{misses.std(ddof=1):.2f}",
            f"{(abs(misses) < 2).mean():.0%}",
            f"{abs(misses).max():.1f}",
        )


@main.command()
@trail_needs_option
@click.option("--ccpy", type=click.Path(exists=True, dir_okay=False), help="A Python that has CCpy.")
@click.option("--limit", default=600.0, show_default=True, help="Seconds after which a rival is stopped.")
@click.option("--folder", default="results/rivals", type=click.Path(path_type=Path), help="Empty it to run afresh.")
@click.argument("names", nargs=-1, type=click.Choice(list(FOR_RIVALS)))
def rivals(trail_needs: Path | None, ccpy: str | None, limit: float, folder: Path, names: tuple[str, ...]) -> None:
    """Error against time, as a table and as rivals.png. Each of our stages counts with the time at its end."""
    chosen = [name for name in names or FOR_RIVALS if trail_needs or not CASES[name].needs_file]
    figure, rows = Figure(figsize=(11, 3.6 * math.ceil(len(chosen) / 3)), layout="constrained"), {}
    for number, name in enumerate(chosen, 1):
        kept, system = partial(kept_in, folder / as_file_name(name)), CASES[name].section(trail_needs)
        summary, curve = kept("mr-ccmc", partial(stages_with_times, system))
        points = {rival: kept(rival, partial(run_rival, rival, name, system, ccpy, limit)) for rival in RIVALS}
        points = {rival: point for rival, point in points.items() if point}
        panel, exact = figure.add_subplot(math.ceil(len(chosen) / 3), 3, number), CASES[name].energy
        panel.plot(*np.abs((np.array(curve) - [0, exact]) * [1, 1e3]).T, "ko-", label="mr-ccmc, corrected")
        panel.axhspan(0, 1e3 * CASES[name].allowance, color="0.9", label="doubt of the published value")
        rows[name] = dict.fromkeys(RIVALS, "")
        for method, (seconds, energy) in points.items():
            miss = None if energy is None else 1e3 * (energy - exact)
            rows[name][method] = f"over {seconds:.0f} s" if miss is None else f"{miss:+.1f} in {seconds:.0f} s"
            panel.plot(seconds, abs(miss or np.nan), "s", color=f"C{list(rows[name]).index(method)}", label=method)
        panel.set(title=name, xscale="log", yscale="log", xlabel="CPU seconds", ylabel="error / millihartree")
        panel.set(xlim=(1, 2 * _LONGEST_RUN))
        cells(name, *result_cells(summary, exact), f"{curve[-1][0]:.0f}")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(folder / "rivals.png", dpi=80)
    cells("system", *RIVALS)
    for name, row in rows.items():
        cells(name, *row.values())


def kept_in(folder: Path, method: str, work: Callable[[], Any]) -> Any:
    if not (path := folder / f"{as_file_name(method)}.json").exists():
        if (found := work()) is None:
            return None
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
    return json.loads(path.read_text())


def stages_with_times(system: dict) -> tuple[dict, list[tuple[float, float]]]:
    with tempfile.TemporaryDirectory() as folder:
        rules = {"target_error": 3e-4, "seed": 1, "wall_time": _LONGEST_RUN}
        deck = saved({"system": system, "method": CORRECTED, "run": rules}, Path(folder))
        summary, seconds = whole_run(deck, Path(folder), "--threads=1")
        ends = pd.read_csv(deck.with_suffix(".csv"), comment="#").groupby("reference_stage")["seconds"].last()
    return summary, [(seconds - ends.iloc[-1] + ends[one["number"]], one["energy"]) for one in summary["stages"]]


def run_rival(rival: str, name: str, system: dict, ccpy: str | None, limit: float) -> tuple[float, float | None] | None:
    """Its seconds and its energy, with no energy if it was stopped. None if it cannot run."""
    if rival == "our CCSDT":
        summary, seconds = run(system | _FOR_CCSDT.get(name, {}), CCSDT)
        if not summary["reliable"]:
            print(f"{rival}: {' '.join(summary['warnings'])}", file=sys.stderr)
        return (seconds, summary["energy"]) if summary["reliable"] else None
    python, (active, for_scf) = ccpy if rival == "CC(P;Q)" else sys.executable, FOR_RIVALS[name]
    if not python or (rival == "CCSDT(Q)" and system["multiplicity"] > 1):  # PySCF has it for closed shells
        return None
    script, arguments = Path(__file__).with_name("rival_run.py"), (json.dumps(system | for_scf), json.dumps(active))
    try:
        with tempfile.TemporaryDirectory() as folder:
            printed, seconds = timed([python, script, rival, *arguments], Path(folder), limit)
    except subprocess.TimeoutExpired:
        return limit, None
    except PeerError as failure:
        print(f"{rival}: {failure}", file=sys.stderr)
        return None
    return seconds, float(printed.split()[-1])


def result_cells(summary: dict, exact: float) -> list[object]:
    corrected = f"{1e3 * (summary['energy'] - exact):+.2f}({1e5 * summary['error']:.0f})"
    return [
        *(summary["stages"][-1]["references"], f"{1e3 * (summary['uncorrected_energy'] - exact):+.1f}"),
        *(corrected + ", not reliable" * (not summary["reliable"]), f"{1e3 * summary['truncation_error']:.2f}"),
    ]


@main.command()
@click.option("--processes", default=1, show_default=True)
def curve(processes: int) -> None:
    """The paper's C2, with all electrons in cc-pVDZ, beside `fci`."""

    def point(length: float) -> tuple[dict, float]:
        return run(
            {"atoms": f"C 0 0 0; C 0 0 {length}", "basis": "cc-pvdz", "occupation": C2_OCCUPATION, "multiplicity": 1}
        )

    misses = []
    cells("bond (Å)", "references", "uncorrected", "corrected", "truncation error", "CPU s")
    with ThreadPoolExecutor(processes) as pool:
        for (length, (exact, doubt)), (summary, seconds) in zip(
            C2_CURVE.items(), pool.map(point, C2_CURVE), strict=True
        ):
            misses.append(1e3 * (summary["energy"] - exact))
            corrected = f"{misses[-1]:+.2f}({1e5 * math.hypot(summary['error'], doubt):.0f})"
            cells(
                *(length, summary["stages"][-1]["references"], f"{1e3 * (summary['uncorrected_energy'] - exact):+.1f}"),
                *(
                    corrected + ", not reliable" * (not summary["reliable"]),
                    f"{1e3 * summary['truncation_error']:.2f}",
                    f"{seconds:.0f}",
                ),
            )
    print(f"non-parallelity {np.ptp(misses):.2f} millihartree")


def energies_on_the_way(iteration: Iteration, weights: list[float] | None, count: int) -> np.ndarray:
    """Of each evaluation of the equations. Without `weights` the steps are mixed by DIIS."""
    equations, amplitudes, diis = iteration.equations, iteration.amplitudes, iteration.diis.emptied()
    vector, energies = amplitudes.vector_of(iteration.clusters()), []
    for weight in itertools.islice(itertools.cycle(weights or [1.0]), count):
        clusters = amplitudes.clusters(vector, iteration.truncation)
        projected, residuals = equations.evaluate(clusters)
        step = amplitudes.jacobi_step(residuals)
        energies.append(projected + equations.left_over(clusters, residuals))
        if not abs(projected) < 10:
            break
        vector = vector + np.float32(weight) * step
        if weights is None:
            diis.add(vector, step)
            vector = diis.extrapolate()
    return np.array(energies)


@main.command()
def projectors() -> None:
    """Evaluations of the equations of the first stage, until the energy stays within 0.01 millihartree."""
    choices = {"DIIS": None, "quasi-Newton": chebyshev_weights(1, SPECTRAL_RANGE)}
    choices |= {f"wall-Chebyshev, order {order}": chebyshev_weights(order, SPECTRAL_RANGE) for order in (2, 3, 5)}
    cells("system", *choices)
    for name in ("H10 chain, 1 Å", "C2/cc-pVDZ", "H2O/cc-pVDZ, 2 Re", "N2/6-31G, 2 Å", "N2/6-31G, 3 Å"):
        solver = workflow_of(Job(load_deck({"system": TUNED[name][0], "method": CORRECTED}))).start()
        solver.begin()
        ways = [energies_on_the_way(solver.iteration, weights, 30) for weights in choices.values()]
        counts = [np.flatnonzero(~(abs(own - ways[0][-1]) < 1e-5)).max(initial=-1) + 2 for own in ways]
        cells(name, *(count if count <= len(own) else "over 30" for count, own in zip(counts, ways, strict=True)))


if __name__ == "__main__":
    main()
