"""`fci` in a real basis beside Arrow and PySCF's CCSDT(Q), as error against time, for docs/increments.md.

Times are CPU seconds of a whole run on one thread. Arrow is given our natural orbitals, and is not charged for them.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
from arrow import run_arrow
from large_cases import CASES
from multireference import cells, run, run_rival, trail_needs_option
from whole_runs import THRESHOLDS, arrow_option, for_arrow

RIVALS = {"O3/cc-pVDZ": "CCSDT(Q)", "stretched N2/cc-pVTZ": "Arrow", "TiO/vdz": "Arrow"}
TARGETS = (3e-3, 1e-3)
_NOISE_OF_ARROW = 3e-4  # hartree, in its second-order energy


def by_arrow(arrow: Path, system: dict, limit: float) -> Iterator[tuple[str, float | None, float]]:
    """Its variational and second-order energy at ever smaller thresholds, until one passes the limit."""
    with tempfile.TemporaryDirectory() as folder:
        fcidump, described = for_arrow(system, Path(folder))
        for threshold in THRESHOLDS:
            name = f"Arrow at {threshold:g}"
            try:
                yield name, *run_arrow(arrow, fcidump, described, threshold, _NOISE_OF_ARROW, limit)
            except subprocess.TimeoutExpired:
                yield name, None, limit
                return


@click.command(help=__doc__)
@trail_needs_option
@arrow_option
@click.option("--limit", default=600.0, show_default=True, help="Seconds after which a rival is stopped.")
@click.argument("names", nargs=-1, type=click.Choice(list(RIVALS)))
def main(trail_needs: Path | None, arrow: Path | None, limit: float, names: tuple[str, ...]) -> None:
    cells("system", "program", "less published (mEh)", "CPU s")
    for name in (name for name in names or RIVALS if trail_needs or not CASES[name].needs_file):
        system, exact = CASES[name].section(trail_needs), CASES[name].energy
        for target in TARGETS:
            summary, seconds = run(system, {"name": "fci"}, target)
            miss = f"{1e3 * (summary['energy'] - exact):+.1f} ± {1e3 * summary['error']:.1f}"
            cells(
                name, f"`fci` to {1e3 * target:g}", miss + ", not reliable" * (not summary["reliable"]), round(seconds)
            )
        if RIVALS[name] == "Arrow":
            points = by_arrow(arrow, system, limit) if arrow else iter(())
        else:
            point = run_rival(RIVALS[name], name, system, None, limit)
            points = iter([(RIVALS[name], point[1], point[0])] if point else [])
        for program, energy, seconds in points:
            miss = "" if energy is None else f"{1e3 * (energy - exact):+.1f}"
            cells(name, program, miss, f"{'over ' * (energy is None)}{seconds:.0f}")


if __name__ == "__main__":
    main()
