"""Projector orders compared as in the paper: growth from the reference at a shift of zero, and then sampling.

The runs of a series cover one stretch of imaginary time, a little past their growth. Seconds are compared, so
leave the machine idle.
"""

import math
from dataclasses import dataclass

import click
import numpy as np
import pandas as pd
from runs import I_FCIQMC, new_figure, print_table, run, save

FIRST_ITERATIONS = 20  # by then the program has settled on its spectral range
COLUMNS = ["R", "a.u. per H", "H to target", "s to target", "s per a.u."]
COLOURS = {"time_step=0.002": "C7", "order=1": "C0", "order=2": "C1", "order=4": "C2", "order=5": "C3"}


@dataclass(frozen=True)
class Series:
    title: str
    deck: str
    changes: list[str]
    imaginary_time: float
    projectors: list[str]


C2 = ["population.initial=2000", "population.target=2e6"]
BE2_TZ = [*I_FCIQMC, "system.basis=cc-pvtz", "population.initial=1.5e5", "population.target=5e6"]
BE2_ORDERS = ["order=1", "order=2", "order=4"]
MOLECULES = {
    "c2": [
        Series("MR-CCMCSD, C2/cc-pVDZ", "c2.yaml", C2, 13, ["order=1", "order=5"]),
        Series("i-FCIQMC, C2/cc-pVDZ", "c2.yaml", [*I_FCIQMC, *C2], 11, ["order=1", "order=5"]),
    ],
    "be2": [
        Series("MR-CCMCSD, Be2/cc-pVQZ", "paper/be2_orders.yaml", [], 9, ["time_step=0.002", *BE2_ORDERS]),
        Series("i-FCIQMC, Be2/cc-pVTZ", "paper/be2_orders.yaml", BE2_TZ, 4, BE2_ORDERS),
    ],
}


def propagate(series: Series, projector: str) -> tuple[pd.DataFrame, dict]:
    name = "_".join(["orders", *series.title.replace(",", "").replace("/", " ").split(), projector])
    changes = [*series.changes, "method.start=reference", "run.target_error=null", "projector=null"]
    changes.append(f"projector.{projector}")
    table, summary = run(series.deck, name, changes, FIRST_ITERATIONS)
    more = math.ceil((series.imaginary_time - table.imaginary_time.iloc[-1]) / sum(summary["weights"]))
    return run(series.deck, name, changes, len(table) + more)


def figures(table: pd.DataFrame, summary: dict) -> list[str]:
    arrival, held = table[table.stage == 0].iloc[-1], table[table.stage > 0]
    return [
        f"{summary['spectral_range']:.0f}",
        f"{np.mean(summary['weights']):.4f}",
        f"{arrival.hamiltonian_applications:.0f}",
        f"{arrival.seconds:.0f}",
        f"{np.ptp(held.seconds) / np.ptp(held.imaginary_time):.1f}",
    ]


def compare(molecule: str) -> None:
    figure, panels = new_figure(2, 2, sharex="col")
    for series, (growth, energy) in zip(MOLECULES[molecule], panels.T, strict=True):
        rows = []
        for projector in series.projectors:
            table, summary = propagate(series, projector)
            label = projector.replace("=", " ").replace("_", " ")
            rows.append([label, *figures(table, summary)])
            growth.loglog(table.hamiltonian_applications, table.population, color=COLOURS[projector], label=label)
            energy.plot(table.hamiltonian_applications, table.energy - summary["reference_energy"], COLOURS[projector])
        print_table([series.title, *COLUMNS], rows)
        growth.set(title=series.title, ylabel="walkers")
        energy.set(xlabel="applications of H", ylabel="projected correlation energy (Eh)")
        growth.legend()
    save(figure, f"{molecule}_orders")


@click.command(help=__doc__)
@click.argument("molecules", nargs=-1, type=click.Choice(list(MOLECULES)))
def main(molecules: tuple[str, ...]) -> None:
    for molecule in molecules or MOLECULES:
        compare(molecule)


if __name__ == "__main__":
    main()
