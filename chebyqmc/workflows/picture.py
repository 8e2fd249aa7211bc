"""The picture that suits some runs, and its file. It needs no display."""

import io
import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from chebyqmc.chem.outer.error_model import WideModel
from chebyqmc.core.analysis import Analysis
from chebyqmc.core.analysis.figure import PlottedRun, draw_against, plain_label
from chebyqmc.errors import InputError
from chebyqmc.io.files import refusing_unwritable, write_atomically
from chebyqmc.solvers.error_model import draw_energies
from chebyqmc.solvers.history import split_into_parts
from chebyqmc.solvers.registry import model_for
from chebyqmc.workflows.fci.increments.picture import draw_increments

_SIGNATURE = "chebyqmc analyse"
_SIGNATURE_KEYS = {".png": "Software", ".pdf": "Creator", ".svg": "Creator"}


def _may_replace(path: Path) -> bool:
    """Whether nothing is at `path` but, at most, a PNG that we drew."""
    try:
        if path.is_symlink() or not path.is_file():
            return not (path.is_symlink() or path.exists())
        with path.open("rb") as file:
            return f"tEXtSoftware\0{_SIGNATURE}".encode() in file.read(256)
    except OSError:
        return False


def save_picture(make: Callable[[], Figure], path: Path, *, asked: bool) -> None:
    """Writes a PNG, PDF or SVG. Another program's file is replaced only if the user `asked` for this path."""
    if not asked and not _may_replace(path):
        raise InputError(f"{path} was not drawn by chebyqmc, and is left as it is. Name another file with --plot.")
    suffix = path.suffix.lower()
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in a script that the font lacks
        make().savefig(picture, format=suffix[1:], dpi=120, metadata={_SIGNATURE_KEYS[suffix]: _SIGNATURE})
    with refusing_unwritable():
        write_atomically(path, picture.getvalue())


def draw(runs: Sequence[PlottedRun]) -> Figure:
    figure = _draw_energies(runs)
    if len(runs) == 1 and runs[0].entanglement:
        _add_entanglement(figure, runs[0].entanglement)
    return figure


def entanglement_beside(table: Path, analysis: Analysis) -> dict[str, Any] | None:
    """From the summary of this very result, if that lies beside the CSV and is whole."""
    try:
        summary = json.loads(table.with_suffix(".json").read_bytes())
        found, count = summary["entanglement"], len(summary["entanglement"]["orbitals"])
        shapes = [np.array(found[key], float).shape for key in ("entropies", "mutual_information")]
        return (
            found if shapes == [(count,), (count, count)] and abs(summary["energy"] - analysis.energy) < 1e-8 else None
        )
    except (OSError, ValueError, TypeError, KeyError):
        return None


def _add_entanglement(figure: Figure, found: dict[str, Any]) -> None:
    """As a second row."""
    grid, panels, names = figure.add_gridspec(2, 2), figure.axes, [plain_label(str(one)) for one in found["orbitals"]]
    for number, panel in enumerate(panels):
        panel.set_subplotspec(grid[0, number] if len(panels) == 2 else grid[0, :])
    figure.set_size_inches(12, 10.5)
    bars, matrix, places = figure.add_subplot(grid[1, 0]), figure.add_subplot(grid[1, 1]), range(len(names))
    bars.bar(places, found["entropies"])
    bars.set_title("the entropy of each orbital, along the chain", fontsize="medium")
    figure.colorbar(matrix.imshow(found["mutual_information"], cmap="Blues", norm=PowerNorm(0.5)), ax=matrix)
    matrix.set_title("the mutual information of each pair", fontsize="medium")
    size = min(8.0, 280 / len(names))
    for panel in (bars, matrix):
        panel.set_xticks(places, names, rotation=90, fontsize=size)
    matrix.set_yticks(places, names, fontsize=size)


def _draw_energies(runs: Sequence[PlottedRun]) -> Figure:
    """The last part of each run is drawn, by its solver if they all have the same one."""
    if all(run.analysis.increments for run in runs):
        return draw_increments(runs)
    runs = [one for run in runs for one in _by_state(replace(run, frame=_last_part(run.frame)))]
    first, *others = (model_for(run.frame.columns) for run in runs)
    is_alike = all(type(model) is type(first) for model in others)
    if any(run.analysis.extrapolations for run in runs) and not (is_alike and first.is_full_ci):
        title = "each estimate as found (squares), and corrected"
        return draw_against(runs, "estimate (0 is the extrapolated selected CI)", title, _draw_extrapolations)
    return first.draw(runs) if is_alike else draw_energies(runs)


def _last_part(frame: pd.DataFrame) -> pd.DataFrame:
    """Of those in the inner orbitals."""
    return [part.frame for part in split_into_parts(frame, {}) if WideModel.energy_column not in part.frame][-1]


def _draw_extrapolations(panel: Axes, run: PlottedRun, colour: str) -> None:
    for place, one in enumerate(run.analysis.extrapolations):
        panel.plot(place, one.uncorrected, "s", color=colour, mfc="none")
        panel.errorbar(place, one.energy, one.error, fmt="o", color=colour, capsize=4)


def _by_state(run: PlottedRun) -> list[PlottedRun]:
    """Several states are drawn as several runs would be."""
    if not run.analysis.states:
        return [run]
    tables = model_for(run.frame.columns).state_tables(run.frame, {})
    return [
        PlottedRun(
            f"{run.name}, state {number}" if len(run.analysis.states) > 1 else run.name,
            tables[state.place].frame,
            state.analysis,
        )
        for number, state in enumerate(run.analysis.states, 1)
    ]
