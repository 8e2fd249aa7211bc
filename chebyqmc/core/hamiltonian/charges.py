"""A charge is all that the Hamiltonian conserves, in one integer: 2 Ms and Lz, which add, above the irrep's bits.

DMRG keeps the spin apart, and counts electrons in the place of 2 Ms.
"""

from typing import Any

_IRREP_BITS = 7
_SPIN_UNIT, _SPIN_RANGE = 8, 2048
_LZ_UNIT = _SPIN_UNIT * _SPIN_RANGE


def charge_of(irrep: Any, twice_ms: Any, lz: Any) -> Any:
    """Like the others here, it takes integers or arrays of them."""
    return irrep + _SPIN_UNIT * twice_ms + _LZ_UNIT * lz


def plus(one: Any, other: Any) -> Any:
    return (one & ~_IRREP_BITS) + (other & ~_IRREP_BITS) | (one ^ other) & _IRREP_BITS


def minus(one: Any, other: Any) -> Any:
    return (one & ~_IRREP_BITS) - (other & ~_IRREP_BITS) | (one ^ other) & _IRREP_BITS


def twice_ms(charge: Any) -> Any:
    return (charge // _SPIN_UNIT + _SPIN_RANGE // 2) % _SPIN_RANGE - _SPIN_RANGE // 2


def mirrored(charge: int) -> int:
    """With alpha and beta exchanged."""
    return charge - 2 * _SPIN_UNIT * twice_ms(charge)
