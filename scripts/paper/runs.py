"""What the paper's scripts share. Runs are kept in results/paper, so a script goes on where it stopped."""

import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "results" / "paper"
FULL_CI = ["references=null", "method={name: fci}"]
I_FCIQMC = ["references=null", "method.name=i-fciqmc", "method.truncation=null"]


def _chebyqmc(command: str, deck: str, name: str, changes: Sequence[str], *options: str) -> int:
    settings = [f"--set={change}" for change in ["run.seed=1", *changes]]
    arguments = [command, str(ROOT / "inputs" / deck), "-o", str(RESULTS / name), "--resume", "--quiet"]
    return subprocess.run([sys.executable, "-m", "chebyqmc", *arguments, *settings, *options]).returncode


def run(deck: str, name: str, changes: Sequence[str], iterations: int) -> tuple[pd.DataFrame, dict]:
    """The table and the summary of a run that is at least this long."""
    stem = RESULTS / name / Path(deck).stem
    summary = stem.with_suffix(".json")
    finished = summary.exists() and json.loads(summary.read_text())["iterations"] >= iterations
    if not finished and (status := _chebyqmc("run", deck, name, [*changes, f"run.iterations={iterations}"])):
        sys.exit(status)
    return pd.read_csv(stem.with_suffix(".csv"), comment="#"), json.loads(summary.read_text())


def scan(deck: str, name: str, bonds: Iterable[float], changes: Sequence[str], *options: str) -> pd.DataFrame:
    """The scan's table by bond length, with its comments in `attrs`. A point that failed has no energy."""
    status = _chebyqmc("scan", deck, name, changes, f"--vary=bond={','.join(map(str, bonds))}", *options)
    if status not in (0, 1):
        sys.exit(status)
    path = RESULTS / name / f"{Path(deck).stem}_bond.csv"
    table = pd.read_csv(path, comment="#", index_col="value").sort_index()
    comments = (line[1:].partition(":") for line in path.read_text().splitlines() if line.startswith("#"))
    table.attrs = {key.strip(): value.strip() for key, _, value in comments}
    return table


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [f"| {' | '.join(map(str, row))} |" for row in [header, *rows]]
    print(lines[0], "|---|" + "--:|" * (len(header) - 1), *lines[1:], "", sep="\n", flush=True)


def with_error(value: float, error: float | None, decimals: int, sign: str = "") -> str:
    """-75.72269(3); blank for a missing value."""
    if pd.isna(value):
        return ""
    return f"{value:{sign}.{decimals}f}({'?' if pd.isna(error) else max(1, round(error * 10**decimals))})"


def new_figure(rows: int = 1, columns: int = 1, **options):
    figure = Figure(figsize=(max(6.5, 4.6 * columns), 1 + 2.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save(figure: Figure, name: str) -> None:
    figure.savefig(ROOT / "docs" / "paper" / f"{name}.png", dpi=90)
