"""The picture that suits some runs, and its file. It needs no display."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from chebyqmc.analysis import is_ladder, is_swept, state_tables
from chebyqmc.errors import InputError
from chebyqmc.files import refusing_unwritable, write_atomically
from chebyqmc.report.figure import PlottedRun
from chebyqmc.report.iterations import draw_iterations
from chebyqmc.report.rungs import draw_ladders, draw_successors, draw_sweeps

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


def save_picture(runs: Sequence[PlottedRun], path: Path, *, asked: bool) -> None:
    """Writes a PNG, PDF or SVG. Another program's file is replaced only if the user `asked` for this path."""
    if not asked and not _may_replace(path):
        raise InputError(f"{path} was not drawn by chebyqmc, and is left as it is. Name another file with --plot.")
    suffix = path.suffix.lower()
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in a script that the font lacks
        draw(runs).savefig(picture, format=suffix[1:], dpi=120, metadata={_SIGNATURE_KEYS[suffix]: _SIGNATURE})
    with refusing_unwritable():
        write_atomically(path, picture.getvalue())


def draw(runs: Sequence[PlottedRun]) -> Figure:
    runs = [part for run in runs for part in _by_state(run)]
    if any(is_swept(run.frame) for run in runs):
        return draw_sweeps(runs)
    if any(run.analysis.rungs for run in runs):
        return draw_successors(runs)
    if any(is_ladder(run.frame) for run in runs):
        return draw_ladders(runs)
    return draw_iterations(runs)


def _by_state(run: PlottedRun) -> list[PlottedRun]:
    """Several states are drawn as several runs would be."""
    if not run.analysis.states:
        return [run]
    tables = state_tables(run.frame, {})
    return [
        PlottedRun(f"{run.name}, state {number}", tables[state.place].frame, state.analysis)
        for number, state in enumerate(run.analysis.states, 1)
    ]
