"""`chebyqmc check`"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import click

from chebyqmc.app.cli.options import deck_argument, set_option, stopping_at_once
from chebyqmc.core.machine import STOP_SIGNALS, Limits


@click.command("check")
@deck_argument
@set_option
@click.option("--nodes", type=click.IntRange(1, 10**6), metavar="N", help="Foresee time and memory on N nodes.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
@stopping_at_once
def command(deck_path: Path, overrides: tuple[str, ...], nodes: int | None, as_json: bool) -> None:
    """Show what DECK would run, without sampling: orbitals, references, projector, memory."""
    started = time.perf_counter()
    from chebyqmc.app.cli.describe import format_memory, format_orbitals, format_plan, format_species
    from chebyqmc.app.cli.heartbeat import Heartbeat
    from chebyqmc.io.deck import load_deck
    from chebyqmc.workflows.composite.preview import preview_any
    from chebyqmc.workflows.nodes import format_nodes, nodes_warnings, on_nodes

    deck = load_deck(deck_path, overrides)
    limits = Limits(deck.run.wall_time, deck.run.memory, started)
    with Heartbeat(sys.stderr) as heartbeat:
        limits.on_phase = heartbeat.enter
        found = preview_any(deck, limits, STOP_SIGNALS)
    _write_active_orbitals(deck_path.stem, found)
    if nodes:
        found["on_nodes"] = on_nodes(found, nodes)
        found["warnings"] += nodes_warnings(found["on_nodes"])
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    click.echo(format_species(found) if deck.is_composite else f"{format_orbitals(found)}\n\n{format_plan(found)}")
    click.echo(format_memory(found))
    if nodes:
        click.echo(f"{'Nodes':<13}{format_nodes(found['on_nodes'])}")
    for warning in found["warnings"]:
        click.echo(f"warning: {warning}", err=True)


def _write_active_orbitals(stem: str, found: dict[str, Any]) -> None:
    """Into the current folder. Each file's name takes the place of its text."""
    from chebyqmc.errors import ChebyqmcError
    from chebyqmc.io.files import AtomicFile

    plans = (
        {f"{stem}.{plan['stem']}": plan for plan in found["species"].values()} if "species" in found else {stem: found}
    )
    spaces = {name: plan["active_space"] or {} for name, plan in plans.items()}
    for name, space in ((name, space) for name, space in spaces.items() if "molden" in space):
        text, space["molden"] = space["molden"], None
        try:
            with AtomicFile(path := Path(f"{name}.active.molden")) as file:
                file.write(text.encode())
                file.commit()
            space["molden"] = str(path)
        except (OSError, ChebyqmcError) as error:
            found["warnings"].append(f"The active orbitals were not saved: {error}")
