"""`fci` by increments against published energies, as a Markdown table of docs/increments.md.

Times are CPU seconds of a whole run on one thread. Beside the last result of a run, the sum after each of its pieces
is judged, since a looser target or a wall time would have stopped it there. --stages judges selected CI in that way.
"""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
from large_cases import INCREMENTS_FITTED, INCREMENTS_NOT_FITTED, Published
from multireference import as_file_name, cells, trail_needs_option
from whole_runs import saved, whole_run

from chebyqmc.core.analysis import Increment
from chebyqmc.io.table import read_table
from chebyqmc.solvers.history import split_into_parts
from chebyqmc.workflows.analysis import analyse
from chebyqmc.workflows.fci.increments.error_model import increments_of
from chebyqmc.workflows.fci.outer_shell import outer_increment

CASES = INCREMENTS_FITTED | INCREMENTS_NOT_FITTED


def misses_on_the_way(path: Path, case: Published) -> list[float]:
    """Of each reliable sum, over its error and that of the published value together."""
    table = read_table(path)
    parts = split_into_parts(table.frame, table.metadata)
    misses = []
    for own in (parts[:count] for count in range(3, len(parts) + 1)):
        total, outer = increments_of(own).total, outer_increment(own) or Increment("", 0.0, 0.0, ())
        miss = (total.energy + outer.energy - case.energy) / math.hypot(total.error, outer.error, case.allowance)
        misses += [] if total.doubt else [miss]
    return misses


def misses_of_stages(path: Path, case: Published) -> list[float]:
    table = read_table(path)
    found = (analyse(table.frame[:count], table.metadata) for count in range(3, len(table.frame) + 1))
    return [(one.energy - case.energy) / math.hypot(one.error or 0, case.allowance) for one in found if one.reliable]


def statistics(title: str, misses: list[float]) -> str:
    own = np.abs(misses)
    return (
        f"{len(own)} {title}, {(own < 2).mean():.0%} within 2, rms {np.mean(own**2) ** 0.5:.1f}, worst {own.max():.1f}"
    )


@click.command(help=__doc__)
@trail_needs_option
@click.option("--target", default=1e-3, show_default=True)
@click.option("--wall-time", default=3600.0, show_default=True)
@click.option("--stages", type=int, help="So many of selected CI alone, in the place of the target.")
@click.option("--processes", default=1, show_default=True)
@click.option("--folder", default="results/increments", type=click.Path(path_type=Path), help="Its runs are reused.")
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
def main(
    trail_needs: Path | None,
    target: float,
    wall_time: float,
    stages: int | None,
    processes: int,
    folder: Path,
    names: tuple[str, ...],
) -> None:
    def run(name: str) -> Path:
        (own := folder.resolve() / as_file_name(name)).mkdir(parents=True, exist_ok=True)
        if not (own / "deck.json").exists():
            method, goal = (
                ({"solver": "selection"}, {"iterations": stages}) if stages else ({}, {"target_error": target})
            )
            rules = {**goal, "wall_time": wall_time, "seed": 1}
            deck = {"system": CASES[name].section(trail_needs), "method": {"name": "fci", **method}, "run": rules}
            whole_run(saved(deck, own), own, "--threads=1")
        return own

    chosen = [name for name in names or CASES if trail_needs or not CASES[name].needs_file]
    misses: dict[str, dict[str, list[float]]] = {"results": {}, "sums": {}}
    cells("system", "orbitals", "less published (mEh)", "from", "CPU s", "of which set-up")
    with ThreadPoolExecutor(processes) as pool:
        for name, own in zip(chosen, pool.map(run, chosen), strict=True):
            summary, case = json.loads((own / "deck.json").read_text()), CASES[name]
            miss, timings = summary["energy"] - case.energy, summary["timings"]
            misses["results"][name] = [miss / math.hypot(summary["error"], case.allowance)]
            misses["sums"][name] = (misses_of_stages if stages else misses_on_the_way)(own / "deck.csv", case)
            comments = read_table(own / "deck.csv").metadata
            inner, outer = comments.get("all_orbitals"), int(comments.get("outer_orbitals", 0))
            cells(
                name + ", not reliable" * (not summary["reliable"]),
                str(inner or len(summary["natural_occupations"] or ()) or "") + f" + {outer}" * (outer > 0),
                f"{1e3 * miss:+.2f} ± {1e3 * summary['error']:.2f}",
                *(summary["estimator"], f"{timings['cpu_seconds']:.0f}", f"{timings['setup_seconds']:.0f}"),
            )
    for title, members in (("fitted", INCREMENTS_FITTED), ("held out", INCREMENTS_NOT_FITTED)):
        for kind, found in misses.items():
            if own_misses := [one for name in members for one in found.get(name, [])]:
                print(f"{title}: {statistics(kind, own_misses)}")


if __name__ == "__main__":
    main()
