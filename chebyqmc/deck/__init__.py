"""The input deck: YAML (reader) -> --set (overrides) -> models (schema, values) -> cross-key checks (rules)."""

from chebyqmc.deck.loader import load_deck
from chebyqmc.deck.schema import Deck

__all__ = ["Deck", "load_deck"]
