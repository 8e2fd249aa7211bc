"""`chebyqmc check`"""

import json
from pathlib import Path

import click

from chebyqmc.cli.options import deck_argument, set_option


@click.command("check")
@deck_argument
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
def command(deck_path: Path, overrides: tuple[str, ...], as_json: bool) -> None:
    """Show what DECK would run, without sampling: orbitals, references, projector, memory."""
    from chebyqmc.cli.describe import format_memory, format_orbitals, format_plan
    from chebyqmc.deck import load_deck
    from chebyqmc.plan import preview_deck

    found = preview_deck(load_deck(deck_path, overrides))
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    click.echo(f"{format_orbitals(found)}\n\n{format_plan(found)}")
    click.echo(format_memory(found))
    for warning in found["warnings"]:
        click.echo(f"warning: {warning}", err=True)
