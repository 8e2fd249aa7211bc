"""The input deck: its keys, its YAML reader, and one message for each fault in it."""

from chebyqmc.io.deck.counts import check_densities_fit, check_frozen_counts, check_frozen_shells, checked_spin
from chebyqmc.io.deck.deck import DEFAULT_TARGET_ERROR, FIRST_TRIPLES, Deck, multiplicity_named
from chebyqmc.io.deck.inputs import basis_files, entries, file_named, input_files
from chebyqmc.io.deck.loader import load_deck, parse_determinants
from chebyqmc.io.deck.messages import canonical, nearest, position, quoted
from chebyqmc.io.deck.rules import walker_settings
from chebyqmc.io.deck.schema import SMALLEST_TARGET_ERROR, Cas, Casscf, Occupied, ReferencesSection
from chebyqmc.io.deck.values import ATOMIC_LABEL, DURATION, SIZE

__all__ = [
    "ATOMIC_LABEL",
    "DEFAULT_TARGET_ERROR",
    "DURATION",
    "FIRST_TRIPLES",
    "SIZE",
    "SMALLEST_TARGET_ERROR",
    "Cas",
    "Casscf",
    "Deck",
    "Occupied",
    "ReferencesSection",
    "basis_files",
    "canonical",
    "check_densities_fit",
    "check_frozen_counts",
    "check_frozen_shells",
    "checked_spin",
    "entries",
    "file_named",
    "input_files",
    "load_deck",
    "multiplicity_named",
    "nearest",
    "parse_determinants",
    "position",
    "quoted",
    "walker_settings",
]
