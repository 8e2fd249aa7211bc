"""What a job runs: one deck, or one point of a scan for each job of an array."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from chebyqmc.errors import InputError
from chebyqmc.io.deck import Deck, load_deck
from chebyqmc.io.results.files import ResultFiles
from chebyqmc.workflows.job import goal_of
from chebyqmc.workflows.scan import ScanFiles, check_comparable, make_scan


@dataclass(frozen=True)
class Work:
    name: str
    output: Path
    arguments: tuple[str, ...]  # of the chebyqmc command
    decks: tuple[Deck, ...]  # enough of them to find the most memory that any needs
    summaries: tuple[Path, ...]  # each run's STEM.json
    is_scan: bool
    existing: tuple[Path, ...]  # results that are there already


def describe_work(
    deck_path: Path, overrides: Sequence[str], output: Path, vary: str | None, seeds: int | None, ccsd: bool
) -> Work:
    if vary is not None and seeds:
        raise InputError("--vary and --seeds each make a job array: give one of them")
    if seeds:
        first = load_deck(deck_path, overrides).run.seed
        first = 1 if first is None else first
        vary = f"run.seed={first}:{first + seeds - 1}:1"
    output = output.absolute()
    arguments = [str(deck_path.absolute()), "--output", str(output), "--resume"]
    arguments += [word for override in overrides for word in ("--set", override)]
    if vary is None:
        if ccsd:
            raise InputError("--ccsd belongs to a scan: give --vary too")
        deck = load_deck(deck_path, overrides)
        files = ResultFiles(output, deck_path.stem, deck.is_composite)
        existing = tuple(path for path in (files.table, files.summary, files.state) if path.exists())
        return Work(files.stem, output, ("run", *arguments, *_goal(deck)), (deck,), (files.summary,), False, existing)
    scan = make_scan(deck_path, overrides, vary)
    if scan.key in ("run", "run.wall_time"):
        raise InputError(f"--vary {scan.key}: the job script sets the wall time; vary run.iterations instead")
    if ccsd:
        check_comparable(scan)
    decks, results = tuple(point.deck for point in scan.points), ScanFiles(output, scan)
    arguments += [*_goal(decks[0]), "--vary", vary, *["--ccsd"] * ccsd]
    summaries = tuple(results.run(point).summary for point in scan.points)
    sized = decks[:1] if scan.key.startswith("run.") else (decks[0], decks[-1]) if scan.unit else decks
    return Work(scan.name, output, ("scan", *arguments), sized, summaries, True, tuple(results.existing()))


def _goal(deck: Deck) -> list[str]:
    """The default target error holds only without a wall time, and the script adds one."""
    target = goal_of(deck).target_error
    return ["--set", f"run.target_error={target}"] if target and not deck.run.target_error else []
