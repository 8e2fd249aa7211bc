"""Determinants as the kernels hold them: rows of 64-bit words, alpha orbitals in the low half and beta in the high."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian import Determinant

Bits = NDArray[np.uint64]
Floats = NDArray[np.float64]
Occupations = NDArray[np.bool_]  # (..., spin, orbital)


def word_count(orbitals: int) -> int:
    return next(words for words in (1, 2, 4, 8) if orbitals <= 32 * words)


def pack(occupations: NDArray[np.bool_]) -> Bits:
    """(..., spin, orbital) -> (..., word)"""
    *leading, _, orbitals = occupations.shape
    words = word_count(orbitals)
    padded = np.zeros((*leading, 2, 32 * words), dtype=bool)
    padded[..., :orbitals] = occupations
    return np.packbits(padded.reshape(*leading, 64 * words), axis=-1, bitorder="little").view("<u8")


def unpack(dets: Bits, orbitals: int) -> NDArray[np.bool_]:
    """(..., word) -> (..., spin, orbital)"""
    bits = np.unpackbits(np.ascontiguousarray(dets).view(np.uint8), axis=-1, bitorder="little")
    return bits.reshape(*dets.shape[:-1], 2, 32 * dets.shape[-1])[..., :orbitals].astype(bool)


def excitation_levels(dets: Bits, reference: Bits) -> NDArray[np.int64]:
    return np.bitwise_count(dets ^ reference).sum(axis=-1, dtype=np.int64) // 2


def mirror_images(dets: Bits) -> Bits:
    """With alpha and beta exchanged."""
    return np.roll(np.ascontiguousarray(dets).view(np.uint32), dets.shape[-1], axis=-1).view(np.uint64)


def keys(dets: Bits) -> NDArray:
    """One sortable scalar for each determinant."""
    return np.ascontiguousarray(dets).view(np.uint64 if dets.shape[-1] == 1 else f"V{8 * dets.shape[-1]}")[..., 0]


def spin_strings(dets: Bits) -> tuple[Bits, Bits]:
    """The alpha and the beta string of each determinant, both counted from bit 0."""
    words = dets.shape[-1]
    if words == 1:
        return dets & np.uint64(0xFFFFFFFF), dets >> np.uint64(32)
    return dets[..., : words // 2], dets[..., words // 2 :]


def join_strings(alpha: Bits, beta: Bits, words: int) -> Bits:
    return alpha | beta << np.uint64(32) if words == 1 else np.concatenate([alpha, beta], axis=-1)


def multiplicities(dets: Bits, spin_flip: bool) -> NDArray[np.int64]:
    """How many determinants each stored one stands for."""
    if not spin_flip:
        return np.ones(len(dets), np.int64)
    alpha, beta = spin_strings(dets)
    return 1 + reduce(np.logical_or, (alpha != beta).T)


def representatives(dets: Bits, spin_flip: bool) -> Bits:
    """The member of each spin-flip pair that is stored: the one whose beta string is not the larger."""
    alpha, beta = spin_strings(dets)
    is_larger = np.zeros(len(dets), dtype=bool)
    for word in range(alpha.shape[1]):
        is_larger = (beta[:, word] > alpha[:, word]) | (is_larger & (beta[:, word] == alpha[:, word]))
    return np.where(spin_flip & is_larger[:, None], mirror_images(dets), dets)


def set_bits(strings: Bits) -> NDArray[np.int64]:
    """(string, k): the position of each set bit, ascending. All strings must have equally many."""
    bits = np.unpackbits(np.ascontiguousarray(strings).view(np.uint8), axis=-1, bitorder="little")
    return np.nonzero(bits)[1].reshape(len(strings), -1)


def single_bits(positions: NDArray[np.int64], words: int) -> Bits:
    """(...) -> (..., word): strings with one bit set."""
    ones = np.uint64(1) << (positions[..., None] % 64).astype(np.uint64)
    return ones * (positions[..., None] // 64 == np.arange(words))


def places_in(listed: Bits, dets: Bits) -> NDArray[np.int64]:
    """Where each determinant stands in `listed`, or -1."""
    numbers = distinct_numbers(np.vstack([listed, dets.reshape(-1, listed.shape[1])]))[1]
    places = np.full(len(numbers), -1)
    places[numbers[: len(listed)]] = np.arange(len(listed))
    return places[numbers[len(listed) :]].reshape(dets.shape[:-1])


def determinant_of(det: Bits) -> Determinant:
    return Determinant(*(tuple(np.flatnonzero(spin).tolist()) for spin in unpack(det, 32 * len(det))))


def on_one_list(vectors: Sequence[tuple[Bits, Floats]]) -> tuple[Bits, Floats]:
    """Every determinant of some sparse vectors, and the vectors as rows over those."""
    dets = np.vstack([dets for dets, _ in vectors])
    first, places = distinct_numbers(dets)
    rows = np.zeros((len(vectors), len(first)))
    owners = np.repeat(np.arange(len(vectors)), [len(values) for _, values in vectors])
    rows[owners, places] = np.concatenate([values for _, values in vectors])
    return dets[first], rows


def distinct_numbers(dets: Bits) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """A place of each distinct determinant, and the number of each one among those. Their order means nothing."""
    order = np.argsort(mixed := digests(dets))
    is_new = _begins_a_run(dets[order])
    if is_new.sum() > _begins_a_run(mixed[order, None]).sum():  # two share a digest, so equal ones may lie apart
        order = np.argsort(keys(dets))
        is_new = _begins_a_run(dets[order])
    numbers = np.empty_like(order)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers


def _begins_a_run(dets: Bits) -> NDArray[np.bool_]:
    is_new = np.arange(len(dets)) == 0
    for word in dets.T:
        is_new[1:] |= word[1:] != word[:-1]
    return is_new


def digests(dets: Bits) -> Bits:
    """One word for each, which sorts far faster than its key."""
    mixed = dets[:, 0]
    for word in dets.T[1:]:
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(factor)
        mixed = (mixed ^ mixed >> np.uint64(29)) + word
    return mixed
