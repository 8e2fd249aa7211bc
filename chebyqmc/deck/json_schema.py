"""The JSON Schema with which editors complete and check a deck."""

import json
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from chebyqmc.deck.schema import Deck

SCHEMA_FILE = Path(__file__).with_name("deck.schema.json")


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> dict[str, Any]:
        """Any key with a default may be left empty. Only plain defaults are worth showing."""
        described = self.generate_inner(schema["schema"])
        branches = described.get("anyOf") or described.get("oneOf") or [described]
        optional: dict[str, Any] = {"anyOf": [*(b for b in branches if b != {"type": "null"}), {"type": "null"}]}
        if isinstance(schema.get("default"), str | int):
            optional["default"] = schema["default"]
        return optional


def schema_text() -> str:
    """The schema as the models give it. SCHEMA_FILE is a copy, for editors to point at."""
    schema = {"$schema": _Generator.schema_dialect, **Deck.model_json_schema(schema_generator=_Generator)}
    return json.dumps(schema, indent=1) + "\n"
