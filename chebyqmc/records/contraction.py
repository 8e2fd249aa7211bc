"""The checkpoint and the summary of a coupled cluster run by contraction."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from chebyqmc.analysis import Analysis
from chebyqmc.contraction import Diis, Standing
from chebyqmc.deck import Deck
from chebyqmc.files import AtomicFile
from chebyqmc.plan import Contraction, Outline, fingerprint, with_run_filled
from chebyqmc.records.checkpoint import _assemble_outline, _flatten_shared, _under
from chebyqmc.records.container import Writer, opened, verified_contents
from chebyqmc.records.summary import _shared_keys


@dataclass(frozen=True)
class ContractionCheckpoint:
    identity: dict[str, Any]
    outline: Outline
    truncation: int
    s_squared: float | None
    seed: int
    table: pd.DataFrame
    standing: Standing
    diis: Diis


def write_contraction_checkpoint(path: Path, saved: ContractionCheckpoint, put: Callable[[AtomicFile], None]) -> None:
    state, arrays = _flatten_shared(saved.identity, saved.outline, saved.table)
    settings = {"seed": saved.seed, "truncation": saved.truncation, "diis_length": saved.diis.length}
    state |= {"settings": settings, "progress": asdict(saved.standing), "shard_bits": {}, "s_squared": saved.s_squared}
    for number, (point, step) in enumerate(zip(saved.diis.points, saved.diis.steps, strict=True)):
        arrays |= {f"contraction/point{number}": point, f"contraction/step{number}": step}
    with ExitStack() as cleanup:
        put(Writer(path, state, arrays, fingerprint(saved.outline), cleanup).finish())


def read_contraction_checkpoint(path: Path) -> ContractionCheckpoint:
    with opened(path) as file:
        state, arrays = verified_contents(file)
        diis, table = Diis(state["settings"]["diis_length"]), pd.DataFrame(_under("table/", arrays))
        for number, point in _under("contraction/point", arrays).items():
            diis.add(point, arrays[f"contraction/step{number}"])
        outline, standing = _assemble_outline(state, arrays), Standing(**state["progress"])
        seed, truncation = state["settings"]["seed"], state["settings"]["truncation"]
        return ContractionCheckpoint(
            state["deck"], outline, truncation, state["s_squared"], seed, table, standing, diis
        )


def summarise_contraction(
    deck: Deck, contraction: Contraction, seed: int, analysis: Analysis, stopped_by: str, warnings: list[str]
) -> dict[str, Any]:
    """All but the timings, the threads and the ranks. The keys that describe walkers are there, and empty."""
    outline, solver, s_squared = contraction
    filled = with_run_filled(deck, seed)
    states = [{"s_squared": s_squared, "determinants": None}]
    return _shared_keys(outline, analysis, stopped_by, solver.survey(), [*outline.warnings, *warnings], states) | {
        "adjustments": [],
        **dict.fromkeys(("shoulder", "spectral_range", "weights")),
        "final_settings": dict.fromkeys(("range_scale", "reference_population", "initiator", "damping", "forcing")),
        "population": float(solver.size),
        "deck": filled | {"method": filled["method"] | ({} if deck.method.is_ladder else {"solver": "contraction"})},
        "seed": seed,
    }
