"""The JSON Schema with which editors complete and check a deck."""

import ast
import inspect
import json
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from chebyqmc.io.deck.deck import Deck
from chebyqmc.io.deck.schema import Section

SCHEMA_FILE = Path(__file__).with_name("deck.schema.json")


def _key_descriptions(section: type) -> dict[str, str]:
    """The string under each key. Pydantic can read these too, but would do so at the start of every run."""
    (definition,) = ast.parse(inspect.getsource(section)).body
    return {
        ast.unparse(key.target): inspect.cleandoc(ast.literal_eval(text.value))
        for key, text in pairwise(ast.iter_child_nodes(definition))
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


class _Generator(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> dict[str, Any]:
        described = super().model_schema(schema)
        for section in reversed(schema["cls"].__mro__[: schema["cls"].__mro__.index(Section)]):
            for key, text in _key_descriptions(section).items():
                described["properties"][key]["description"] = text
        return described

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
