"""`chebyqmc init`: a commented starter deck, or one of the examples."""

import os
import shlex
from pathlib import Path

import click

from chebyqmc.errors import InputError
from chebyqmc.io.files import refusing_unwritable, write_atomically

_EXAMPLES = {path.stem: path for path in sorted((Path(__file__).parents[2] / "examples").glob("*.yaml"))}
_STARTER = """\
# yaml-language-server: $schema={schema}
# Stretched N2 by multireference CCSD. Edit it, look it over with `chebyqmc check`, then `chebyqmc run` it.
# A line that is commented out shows an example, and the program has a default for it.

system:
  atoms: N 0 0 0; N 0 0 1.4       # or `xyz: FILE`; or `fcidump: FILE`, with no basis
  basis: sto-3g
  # unit: bohr                    # the default is angstrom
  # charge: 0
  # multiplicity: 1               # 2S + 1
  # frozen_core: 2                # spatial orbitals, or auto for the chemical core
  # symmetry: abelian             # the default, auto, adds Lz for linear molecules
  # orbitals: {{casscf: {{electrons: 6, orbitals: 6}}}}

method:
  name: mr-ccmc                   # or fci, ccmc, fciqmc, i-fciqmc, which take no references
  truncation: 2                   # coupled cluster only: 2 for CCSD, 3 for CCSDT
  correction: false               # true adds the second-order energy of what that leaves out, and needs no walkers

references:                       # without this section, mr-ccmc chooses its own
  cas: {{electrons: 6, orbitals: 6}}  # a count around the Fermi level, or a list as `check` numbers them
  # screen: true                  # keep only references with the symmetry of the state

# projector: {{order: 5}}           # the wall-Chebyshev order; or {{time_step: 0.01}} for the linear projector
# population: {{target: 1e5}}       # walkers

run:                              # stops at whichever limit comes first
  target_error: 1e-4              # hartree, or as 0.1 kcal/mol
  # wall_time: 20m
  # iterations: 10000
  # seed: 1                       # one seed always gives one result
"""


@click.command("init")
@click.argument("file", required=False, type=click.Path(readable=False, allow_dash=True))
@click.option(
    "--example",
    metavar="NAME",
    shell_complete=lambda _context, _option, typed: [name for name in _EXAMPLES if name.startswith(typed)],
    help="Write this example instead of the starter deck.",
)
@click.option("--list", "listing", is_flag=True, help="List the examples, and write nothing.")
@click.option("--schema", is_flag=True, help="Write the JSON Schema of decks, for an editor, instead of a deck.")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def command(file: str | None, example: str | None, listing: bool, schema: bool, overwrite: bool) -> None:
    """Write a commented starter deck, or an example.

    FILE is deck.yaml unless given (NAME.yaml with --example, deck.schema.json with --schema), and - is standard output.
    """
    if listing + schema + (example is not None) > 1:
        raise InputError("give only one of --example, --list and --schema")
    if listing:
        click.echo(_list_of_examples())
        return
    usual_name, text = _example(example) if example is not None else _schema_or_starter(schema)
    if file == "-":
        click.echo(text, nl=False)
        return
    path = Path(os.path.expanduser(file or usual_name))
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; name a file, such as {path / 'deck.yaml'}")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --overwrite to replace it")
    with refusing_unwritable():
        write_atomically(path, text.encode())
    name = click.format_filename(path)
    click.echo(f"Wrote {name}." if schema else f"Wrote {name}. Next: chebyqmc check {shlex.quote(name)}")


def _schema_or_starter(schema: bool) -> tuple[str, str]:
    from chebyqmc.io.deck.json_schema import SCHEMA_FILE, schema_text

    return (SCHEMA_FILE.name, schema_text()) if schema else ("deck.yaml", _STARTER.format(schema=SCHEMA_FILE.as_uri()))


def _example(name: str) -> tuple[str, str]:
    path = _EXAMPLES.get(name.lower().removesuffix(".yaml").replace("-", "_"))
    if path is None:
        raise InputError(f"there is no example named {name!r}; choose one of {', '.join(_EXAMPLES)}")
    return path.name, path.read_text(encoding="utf-8")


def _list_of_examples() -> str:
    """Each deck opens with a comment that says what it is."""
    width = max(map(len, _EXAMPLES), default=0)
    headings = {name: _example(name)[1].partition("\n")[0].lstrip("# ") for name in _EXAMPLES}
    return "\n".join(f"{name:<{width}}  {heading}" for name, heading in headings.items())
