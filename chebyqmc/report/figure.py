"""What the pictures share."""

import io
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from chebyqmc.analysis import Analysis

MOST_LABELS = 10


@dataclass(frozen=True)
class PlottedRun:
    name: str
    frame: pd.DataFrame
    analysis: Analysis


class NotebookFigure(Figure):
    """A notebook shows a plain Figure only after pyplot has chosen a backend."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=80)
        return picture.getvalue()


def plain_label(name: str) -> str:
    """A file's name as text: Matplotlib reads $...$ as a formula, and hides a label that begins with _."""
    name = "".join(character if character.isprintable() else "?" for character in name[-50:])
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")
