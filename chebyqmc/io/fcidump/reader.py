"""Reads an FCIDUMP into a Hamiltonian, its electrons and the symmetry sector that it asks for."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian import Hamiltonian, lowest_determinant
from chebyqmc.io.fcidump.header import Header, read_header
from chebyqmc.io.fcidump.integrals import IntegralStore, LzNotConservedError
from chebyqmc.io.fcidump.labels import Labels, by_spin, find_labels, zero_forbidden
from chebyqmc.io.fcidump.lines import read_lines
from chebyqmc.io.fcidump.source import FcidumpError, open_fcidump

_MAX_ORBITAL_LZ = 20


@dataclass(frozen=True)
class Fcidump:
    """The contents of an FCIDUMP, with the orbitals in the file's order."""

    hamiltonian: Hamiltonian
    electrons: tuple[int, int]
    irrep: int | None  # ISYM in the Hamiltonian's labels; None if the file has none that can be trusted
    irrep_names: tuple[str, ...]  # of the labels 0 to 7, in the numbering of the file's ORBSYM
    warnings: tuple[str, ...]
    has_recovered_labels: bool = False


def read_fcidump(path: str | Path, may_recover_labels: bool = True) -> Fcidump:
    """Raises InputError, with the line where there is one, for a file that cannot be read with confidence."""
    with open_fcidump(Path(path)) as text:
        header = read_header(text)
        hamiltonian, warnings = _read_integrals(text, header)
        electrons = header.electrons()
    if header.ms2 is None:
        warnings.append(f"MS2 is missing, and is taken as {electrons[0] - electrons[1]}")
    labels = find_labels(hamiltonian, header, may_recover_labels)
    hamiltonian = replace(hamiltonian, irreps=labels.irreps)
    zero_forbidden(hamiltonian)
    irrep, doubts = _requested_irrep(hamiltonian, header, labels)
    names = tuple(str(label + labels.first_name) for label in range(8))
    messages = tuple(f"{Path(path).name}: {warning}." for warning in (*warnings, *labels.warnings, *doubts))
    return Fcidump(hamiltonian, electrons, irrep, names, messages, not labels.from_file and bool(labels.irreps.any()))


def _read_integrals(text: TextIO, header: Header) -> tuple[Hamiltonian, list[str]]:
    """With SYMLZ if the integrals conserve it. Otherwise they are read again, as those of real orbitals."""
    no_lz = np.zeros((2, header.orbitals), dtype=np.int64)
    lz = by_spin(header.symlz, header) if any(header.symlz) else no_lz
    fault = ""
    if lz is None or abs(lz).max() > _MAX_ORBITAL_LZ:
        fault = f"SYMLZ is not a list of NORB={header.norb} values from -{_MAX_ORBITAL_LZ} to {_MAX_ORBITAL_LZ}"
    else:
        try:
            return _read_with(lz, text, header)
        except LzNotConservedError as error:
            fault = f"line {error.line} does not conserve SYMLZ"
        text.seek(0)
        read_header(text)
    try:
        hamiltonian, warnings = _read_with(no_lz, text, header, rejected_lz=lz)
    except FcidumpError as error:
        raise FcidumpError(f"{fault}, and without SYMLZ{error}") from None
    return hamiltonian, [f"{fault}; going on with real orbitals and without Lz", *warnings]


def _read_with(
    lz: NDArray[np.int64], text: TextIO, header: Header, rejected_lz: NDArray[np.int64] | None = None
) -> tuple[Hamiltonian, list[str]]:
    try:
        store = IntegralStore(header, lz)
    except MemoryError:
        raise FcidumpError(f"the integrals of NORB={header.norb} do not fit in memory. Use fewer orbitals") from None
    for lines in read_lines(text, header):
        store.add(lines)
    return store.hamiltonian(), store.check_complete() + store.check_real_orbitals(rejected_lz)


def _requested_irrep(hamiltonian: Hamiltonian, header: Header, labels: Labels) -> tuple[int | None, list[str]]:
    """ISYM, as far as it can be believed.

    Molpro, whose headers end in a slash, counts it from 1 and means it. Among the rest, PySCF and the converters for
    HANDE and NECI write 1 whatever the state, and OpenMolcas counts from 0. The lowest determinant tells these apart.
    """
    isym, electrons = header.isym, header.electrons()
    if isym is None or not labels.from_file:
        return None, []
    if not 0 <= isym <= 8:
        return None, [f"ISYM={isym} is not an irrep, and is ignored; system.irrep chooses one"]
    if header.ends_with_slash and labels.first_name == 1 and isym > 0:
        return isym - 1, []
    lowest = lowest_determinant(hamiltonian, electrons)
    assert lowest is not None  # the header has been checked, so the electrons fit
    found, stated = hamiltonian.sector(lowest)[0], max(isym - 1, 0)
    if found == stated:
        return stated, []
    if isym <= 1 or found == isym:
        habit = "many programs write it whatever the state" if isym <= 1 else "some programs count it from 0"
        return None, [
            f"ISYM={isym} is set aside, because {habit} and the lowest determinant has irrep "
            f"{found + labels.first_name}. To insist on it, set system.irrep: {stated + labels.first_name}"
        ]
    return stated, [
        f"ISYM={isym} is read as counted from 1, which is irrep {stated + labels.first_name} in ORBSYM's numbering. "
        "OpenMolcas counts it from 0: for its files, set system.irrep"
    ]
