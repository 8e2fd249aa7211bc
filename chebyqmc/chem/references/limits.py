"""The largest reference spaces, as docs/deck.md states them. Each is checked before the memory is taken.

Also the limit on how close the levels may be between which a count of active orbitals ends.
"""

MAX_REFERENCES = 1_000_000  # CAS(12,12) has 853,776
MAX_CAS_BEFORE_FILTERS = 50_000_000  # a byte each while compressing and screening
MAX_FILE_BYTES = 64 * 2**20
MAX_YAML_FILE_BYTES = 2**20  # YAML is slow to parse

CLOSE_LEVELS = 0.03  # hartree: a count of active orbitals should not end between two that are closer


def count_warning(taken: object, left_out: object, gap: float) -> str:
    return (
        f"The count of active orbitals takes one orbital ({taken}) and leaves out another ({left_out}) only {gap:.3f} "
        "hartree away. Look at them with `chebyqmc check`, or name them by atomic labels such as [C 2pz]."
    )
