"""Arguments that several commands share."""

from pathlib import Path

import click

# The loader reports a missing or unreadable deck, in the same words as for any other file.
deck_argument = click.argument("deck_path", metavar="DECK", type=click.Path(path_type=Path, readable=False))

set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY.PATH=VALUE",
    help="Replace one key of the deck, as in --set projector.order=5; null removes it. May be repeated.",
)
