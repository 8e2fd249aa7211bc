"""The picture that suits some runs, and its file. It needs no display."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chebyqmc.chem.outer.error_model import WideModel
from chebyqmc.core.analysis.figure import PlottedRun, draw_against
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
