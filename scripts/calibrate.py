"""Does the error of `fci` hold all of the error? Compare it with exact energies, at several seeds and targets.

Fails unless, in both sets of systems, 90% of the extrapolated results lie within two errors and none beyond four.
A ladder does not depend on its target, so one run shows where each looser target would have stopped it.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import pandas as pd
from fci_cases import HELD_OUT, TUNED, system_section

import chebyqmc
from chebyqmc.analysis import analyse, reached_target

TARGETS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5)
SETS = {"tuned": TUNED, "held out": HELD_OUT}


def outcomes(part: str, name: str, seed: int, rungs: int) -> list[dict]:
    """One for each rung at which some target stops, or the last if one is never met."""
    system, exact = SETS[part][name]
    with tempfile.TemporaryDirectory() as folder:
        deck = {"system": system_section(system, Path(folder)), "method": {"name": "fci"}}
        run = {"seed": seed, "target_error": min(TARGETS), "iterations": rungs}
        result = chebyqmc.run(deck | {"run": run}, threads=1)
    stages = [analyse(result.table[:count], result.summary) for count in range(1, len(result.table) + 1)]
    stops = (next((stage for stage in stages if reached_target(stage, target)), stages[-1]) for target in TARGETS)
    return [
        {"set": part, "system": name, "rung": stop.iterations, "how": stop.estimator if stop.reliable else "unreliable"}
        | {"error": stop.error, "misses_by": abs(stop.energy - exact) / stop.error}
        for stop in {stop.iterations: stop for stop in stops}.values()
    ]


@click.command(help=__doc__)
@click.option("--seeds", default=3, show_default=True, help="For each system.")
@click.option("--rungs", default=5, show_default=True, help="The most that a run may climb.")
@click.option("--only", type=click.Choice(list(SETS)), help="One set of systems alone.")
def main(seeds: int, rungs: int, only: str | None) -> None:
    jobs = [
        (part, name, seed, rungs) for seed in range(seeds) for part in ([only] if only else SETS) for name in SETS[part]
    ]
    with ProcessPoolExecutor() as pool:
        found = pd.DataFrame([row for rows in pool.map(outcomes, *zip(*jobs, strict=True)) for row in rows])
    print("| set | result | systems | results | within 1 error | within 2 | worst |\n|---|---|" + "--:|" * 5)
    holds = True
    for (part, how), rows in found.groupby(["set", "how"], sort=False):
        misses = rows["misses_by"]
        within = " | ".join(f"{(misses < limit).mean():.0%}" for limit in (1, 2))
        print(f"| {part} | {how} | {rows['system'].nunique()} | {len(rows)} | {within} | {misses.max():.1f} |")
        holds &= how == "unreliable" or ((misses < 2).mean() >= 0.9 and misses.max() <= 4)
    print("\nThe largest misses, in errors:\n" + found.nlargest(12, "misses_by").to_string(index=False))
    if not holds:
        sys.exit("the error bars are not true")


if __name__ == "__main__":
    main()
