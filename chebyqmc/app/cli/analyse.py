"""`chebyqmc analyse`: the energy, its error bar and a picture, from the CSV alone."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from chebyqmc.app.cli.options import OUTPUT_PATH
from chebyqmc.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure

    from chebyqmc.core.analysis import Analysis, Combination
    from chebyqmc.io.table import Table


@click.command("analyse")
@click.argument("paths", metavar="CSV...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON alone: an object for one CSV, a list for several.")
@click.option("--start", type=click.IntRange(min=0), metavar="N", help="Average from iteration N. [default: found]")
@click.option("--plot", type=OUTPUT_PATH, metavar="FILE", help="Draw into a .png, .pdf or .svg file.")
def command(paths: tuple[Path, ...], as_json: bool, start: int | None, plot: Path | None) -> None:
    """Find the energy and its error bar in a run's CSV, even while it grows.

    Several CSVs are compared, and combined if they are seeds of one calculation. Without --json or --plot, the
    picture goes to STEM.png in the current folder.
    """
    from chebyqmc.core.analysis import combine, format_analysis, format_comparison, why_not_combined
    from chebyqmc.io.files import check_replaceable, read_text
    from chebyqmc.io.table import read_table
    from chebyqmc.workflows.composite.table import is_composite

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {plot}: the name must end in .png, .pdf or .svg.")
    if plot:
        check_replaceable(plot, paths)
    names = [click.format_filename(path) for path in paths]
    texts = [read_text(path, "CSV") for path in paths]
    if any(map(is_composite, texts)):
        return _analyse_composite(paths, texts, as_json, start, plot)
    tables = [read_table(path, text) for path, text in zip(paths, texts, strict=True)]
    analyses = [_analyse(name, table, start) for name, table in zip(names, tables, strict=True)]
    obstacle = why_not_combined(analyses, [table.metadata for table in tables], [table.frame for table in tables])
    combination = combine(analyses) if len(paths) > 1 and not obstacle else None
    if as_json:
        click.echo(json.dumps(_as_json(names, analyses, combination), indent=2, allow_nan=False))
    else:
        click.echo("\n\n".join(f"{name}\n{format_analysis(one)}" for name, one in zip(names, analyses, strict=True)))
        if len(paths) > 1:
            click.echo("\n" + format_comparison(names, analyses, combination, obstacle))
    if plot or not as_json:
        from chebyqmc.core.analysis.figure import PlottedRun
        from chebyqmc.workflows.picture import draw, entanglement_beside

        runs = [
            PlottedRun(name, table.frame, one, entanglement_beside(path, one))
            for name, path, table, one in zip(names, paths, tables, analyses, strict=True)
        ]
        _draw(lambda: draw(runs), paths, plot, as_json)
    return None


def _analyse_composite(
    paths: tuple[Path, ...], texts: list[str], as_json: bool, start: int | None, plot: Path | None
) -> None:
    from chebyqmc.workflows.composite import report
    from chebyqmc.workflows.composite.table import is_composite, read_records

    path = next(path for path, text in zip(paths, texts, strict=True) if is_composite(text))
    if len(paths) > 1 or start is not None:
        cure = "Analyse it alone, and without --start" if start is not None else "Analyse it alone"
        raise InputError(f"{path} sums up several runs, which have their own CSVs in {path.stem}_runs. {cure}.")
    records = read_records(path, texts[0])
    if as_json:
        click.echo(json.dumps(report.as_json(records), indent=2, allow_nan=False))
    else:
        warnings = (f"warning: {one}" for one in report.warnings_of(records))
        click.echo("\n".join([click.format_filename(path), report.format_records(records), *warnings]))
    if plot or not as_json:
        from chebyqmc.workflows.composite.picture import draw_records

        _draw(lambda: draw_records(records), paths, plot, as_json)


def _draw(make: "Callable[[], Figure]", paths: tuple[Path, ...], plot: Path | None, as_json: bool) -> None:
    from chebyqmc.workflows.picture import save_picture

    picture = plot or Path(paths[0].stem + ("_comparison.png" if len(paths) > 1 else ".png"))
    try:
        save_picture(make, picture, asked=plot is not None)
    except InputError as error:
        if plot:
            raise
        click.echo(f"warning: {error}", err=True)
    else:
        click.echo(f"Drew {click.format_filename(picture)}", err=as_json)


def _analyse(name: str, table: "Table", start: int | None) -> "Analysis":
    from chebyqmc.workflows.analysis import analyse

    try:
        analysis = analyse(table.frame, table.metadata, start)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    return dataclasses.replace(analysis, warnings=table.warnings + analysis.warnings)


def _as_json(names: list[str], analyses: list["Analysis"], combination: "Combination | None") -> Any:
    if len(analyses) == 1:
        return analyses[0].to_dict()
    combined = dataclasses.asdict(combination) if combination else None
    return [{"file": name, **one.to_dict(), "combined": combined} for name, one in zip(names, analyses, strict=True)]
