"""`chebyqmc fcidump`: a deck's integrals, for other programs."""

import gzip
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import click

from chebyqmc.app.cli.options import OUTPUT_PATH, deck_argument, set_option
from chebyqmc.errors import InputError
from chebyqmc.io.files import AtomicFile, WriteError, check_replaceable, refusing_unwritable


@click.command("fcidump")
@deck_argument
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    type=OUTPUT_PATH,
    help="The file to write; gzipped if its name ends in .gz.",
)
@set_option
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def command(deck_path: Path, output: Path, overrides: tuple[str, ...], overwrite: bool) -> None:
    """Write the integrals of the correlated orbitals as an FCIDUMP."""
    from chebyqmc.chem.system import build_system
    from chebyqmc.io.deck import input_files, load_deck
    from chebyqmc.io.fcidump import write_fcidump

    deck = load_deck(deck_path, overrides)
    if key := deck.composite_key:
        raise deck.error(key, "an FCIDUMP holds one system in one basis; remove this")
    if deck.may_have_large_basis:  # the file must hold all the orbitals
        deck = deck.changed(method={"name": "fci", "solver": "selection"})
    check_replaceable(output, input_files(deck))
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
    _check_free(path, overwrite)
    with refusing_unwritable(), AtomicFile(path) as file:
        packed = gzip.GzipFile("", "wb", compresslevel=4, fileobj=file) if path.suffix.lower() == ".gz" else None
        stream = io.TextIOWrapper(packed or file, encoding="ascii")
        try:
            yield stream
        except OSError as error:
            raise WriteError.at(path, error) from None
        finally:
            stream.detach()  # closing it would close the file too
            if packed:
                packed.close()
        file.finish()
        _check_free(path, overwrite)  # again, because the integrals may have taken minutes
        file.commit()


def _check_free(path: Path, overwrite: bool) -> None:
    if os.path.exists(path) and not overwrite:
        raise InputError(f"{path} exists; add --overwrite to replace it, or give -o another name")
