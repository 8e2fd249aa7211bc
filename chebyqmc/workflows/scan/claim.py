"""All that is checked before a scan changes a file: the locks, the permissions, and the results that are there."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from chebyqmc.errors import InputError
from chebyqmc.io.deck import basis_files, entries, input_files
from chebyqmc.io.files import check_replaceable, locked, make_folder, refusing_unwritable
from chebyqmc.io.results.checkpoint import read_heading
from chebyqmc.io.results.files import ResultFiles
from chebyqmc.workflows.identity import check_readable
from chebyqmc.workflows.resuming import check_resumable, check_same_calculation
from chebyqmc.workflows.scan.files import ScanFiles
from chebyqmc.workflows.scan.outcome import read_outcome
from chebyqmc.workflows.scan.points import Point


@contextmanager
def claimed(files: ScanFiles, points: Sequence[Point], resume: bool, overwrite: bool) -> Iterator[list[Path]]:
    """Keeps other scans out, though the jobs of an array let each other in. Gives the files that are to be replaced."""
    if resume and overwrite:
        raise InputError("--resume goes on and --overwrite starts again: give one of them")
    refusal = f"another scan is writing {files.table}. Wait for it, or choose another folder (-o)."
    is_whole = len(points) == len(files.scan.points)
    with ExitStack() as held:
        with refusing_unwritable():
            make_folder(files.folder)
            held.enter_context(locked(ResultFiles(files.output, files.scan.name).lock, refusal, shared=not is_whole))
        if not (resume or overwrite) and (existing := files.existing()):
            raise InputError(
                f"{existing[0]} exists. Use --resume to go on, --overwrite to replace it, or another folder (-o)."
            )
        inputs = list(dict.fromkeys(path for point in files.scan.points for path in input_files(point.deck)))
        for path in (files.table, files.picture):
            check_replaceable(path, inputs)
        for point in points:
            _check_point(files, point, inputs, overwrite)
        if resume:
            _check_table_and_picture(files)
            _check_earlier_points(files)
        outdated = [path for path in files.paths(points) if path.exists()] if overwrite else []
        yield [path for path in outdated if is_whole or path.parent == files.folder]


def _check_point(files: ScanFiles, point: Point, inputs: Sequence[Path], overwrite: bool) -> None:
    outcome, run = read_outcome(files.outcome(point)), files.run(point)
    if not overwrite and outcome.completes(point):  # its files may be protected, or its checkpoint deleted
        return
    with run.claimed(not overwrite, overwrite, inputs):
        check_replaceable(files.outcome(point), inputs)
    if overwrite and outcome.energy is not None:
        _check_inputs(point)


def _check_inputs(point: Point) -> None:
    """The faults that show without an SCF, lest one point's success cost another its earlier result."""
    check_readable(point.identity)
    for section, key, value in entries(point.deck):
        if isinstance(value, Path) and not value.is_file():
            raise point.deck.error(f"{section}.{key}", f"there is no file {value}; check the name and the folder")


def _check_table_and_picture(files: ScanFiles) -> None:
    """A table that was deleted is written again. The picture beside it is ours if there are points to draw."""
    is_stray = files.picture.exists() and not files.table.exists() and not any(files.folder.glob("*.outcome"))
    if is_stray or files.table_is_foreign():
        path = files.picture if is_stray else files.table
        raise InputError(f"{path} is not as a scan wrote it, and would be replaced. Rename it first.")


def _check_earlier_points(files: ScanFiles) -> None:
    """Refuses a deck that any point would refuse, before a new point is added by it."""
    compared = False
    for point in files.scan.points:
        outcome, checkpoint = read_outcome(files.outcome(point)), files.run(point).checkpoint
        if checkpoint.exists() and (basis_files(point.deck) or not outcome.completes(point)):
            check_resumable(point.deck, point.identity, read_heading(checkpoint), checkpoint)
        elif outcome.energy is not None:
            check_same_calculation(point.deck, point.identity, outcome.deck, files.outcome(point))
        else:
            continue
        compared = True
    if not compared:
        _check_unlisted_points(files)


def _check_unlisted_points(files: ScanFiles) -> None:
    """When every value is new, the deck must be that of some point in the folder, but for what the scan varies."""
    scan, point, refusal = files.scan, files.scan.points[0], None
    for path in sorted(files.folder.glob("*.outcome")):
        if (outcome := read_outcome(path)).energy is None:
            continue
        varied = [key for key in point.identity | outcome.deck if f"{scan.key}.".startswith(f"{key}.")]
        varied += [key for key in point.identity | outcome.deck if key.startswith(f"{scan.key}.")]
        if scan.unit or scan.key in ("system.atoms", "system.xyz", "system.unit"):
            varied += ["system.atoms", "system.xyz"] + ["system.basis", "system.ecp"] * (not scan.unit)
        if scan.unit or scan.key.startswith("system"):
            varied += [key for key in point.identity if key.startswith("species.")]
        if scan.key.startswith("method"):  # the default truncation depends on the method
            varied.append("method.truncation")
        try:
            check_same_calculation(point.deck, point.identity, outcome.deck, path, ignored=[*varied, "run.seed"])
            return
        except InputError as error:
            refusal = error
    if refusal:
        raise refusal
