"""Determinants as the kernels hold them: rows of 64-bit words, alpha orbitals in the low half and beta in the high."""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint64]
Floats = NDArray[np.float64]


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
