"""`chebyqmc fcidump`: a deck's integrals, for other programs."""

import gzip
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import click

from chebyqmc.cli.options import deck_argument, set_option
from chebyqmc.errors import InputError


@click.command("fcidump")
@deck_argument
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    type=click.Path(path_type=Path, readable=False),
    help="The file to write; gzipped if its name ends in .gz.",
)
@set_option
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def command(deck_path: Path, output: Path, overrides: tuple[str, ...], overwrite: bool) -> None:
    """Write the integrals of the correlated orbitals as an FCIDUMP."""
    from chebyqmc.deck import load_deck
    from chebyqmc.fcidump import write_fcidump
    from chebyqmc.system import build_system

    deck = load_deck(deck_path, overrides)
    inputs = (deck_path, deck.system.fcidump, deck.system.xyz, deck.references.file if deck.references else None)
    if any(path is not None and os.path.realpath(path) == os.path.realpath(output) for path in inputs):
        raise InputError(f"{output} is an input of this calculation; give -o another name")
    with _written_whole(output, overwrite) as stream:  # opened first, so that a bad path costs no SCF
        system = build_system(deck)
        for warning in system.warnings:
            click.echo(f"warning: {warning}", err=True)
        hamiltonian, reference = system.hamiltonian, system.reference
        write_fcidump(stream, hamiltonian, reference)

    electrons = len(reference.alpha) + len(reference.beta)
    click.echo(f"Wrote {output}: {electrons} electrons in {hamiltonian.orbitals} orbitals, {system.symmetry}.")
    click.echo(f"Reference determinant: {hamiltonian.energy(reference):.10f} hartree")
    for spin, occupied in reference._asdict().items():
        click.echo(f"  {spin}: {[orbital + 1 for orbital in occupied]}")
    if hamiltonian.lz.any():
        click.echo(
            f"warning: these are Lz orbitals (total Lz {hamiltonian.sector(reference)[1]}). Turn Lz on in HANDE or "
            "NECI. PySCF and most other programs would misread them: for those, add --set system.symmetry=abelian.",
            err=True,
        )


@contextmanager
def _written_whole(path: Path, overwrite: bool) -> Iterator[TextIO]:
    """A text stream whose contents take the name `path` only once they are complete."""
    target = Path(os.path.realpath(path))
    partial = target.parent / f".fcidump-{secrets.token_hex(4)}.partial"
    try:
        _check_free(path, overwrite)
        try:
            if path.suffix.lower() == ".gz":
                with gzip.open(partial, "xt", compresslevel=4, encoding="ascii") as stream:
                    yield stream
            else:
                with partial.open("x", encoding="ascii") as stream:
                    yield stream
            with partial.open("rb") as finished:
                os.fsync(finished.fileno())
            _check_free(path, overwrite)  # again, because the integrals may have taken minutes
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write the FCIDUMP: {error.strerror}; check the folder and its space"
        ) from None


def _check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device; give -o the name of a file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; add --overwrite to replace it, or give -o another name")
