"""The public interface as plain values. Run at a release, this prints its interface.json."""

import inspect
import json

import click

import chebyqmc
from chebyqmc.app.cli import main
from chebyqmc.io.deck.deck import known_keys
from chebyqmc.io.deck.json_schema import schema_text


def key_paths(value, above=""):
    """Every key of a JSON document, dotted. The items of a list share its path."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, above)}
    if not isinstance(value, dict):
        return set()
    return {path for key, item in value.items() for path in (above + key, *key_paths(item, f"{above}{key}."))}


def deck_choices():
    """The words that each key with a fixed list takes."""

    def words(schema):
        return {*schema.get("enum", ()), *(word for branch in schema.get("anyOf", ()) for word in words(branch))}

    sections = json.loads(schema_text())["$defs"].items()
    found = {f"{name}.{key}": words(part) for name, one in sections for key, part in one["properties"].items()}
    return {key: sorted(choices) for key, choices in found.items() if choices}


def commands():
    """Each spelling of each option, and how it is given."""
    context, found = click.Context(main), {}
    for name in (*main.list_commands(context), "analyze"):
        found[name] = {}
        for parameter in main.get_command(context, name).params:
            kind = "flag" if getattr(parameter, "is_flag", False) else "required" if parameter.required else "optional"
            found[name] |= dict.fromkeys(parameter.opts, kind)
    return found


def signature(function):
    return [
        [parameter.name, parameter.kind.name, "required" if parameter.default is parameter.empty else parameter.default]
        for parameter in inspect.signature(function).parameters.values()
    ]


def python_names():
    found = {}
    for name in chebyqmc.__all__:
        value = getattr(chebyqmc, name)
        found[name] = {}
        if inspect.isclass(value):
            members = {*dir(value), *getattr(value, "__dataclass_fields__", ())} - set(dir(Exception))
            found[name]["members"] = sorted(member for member in members if not member.startswith("_"))
            found[name]["bases"] = [base.__name__ for base in value.__mro__[1:]]
        if inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception)):
            found[name]["signature"] = signature(value)
    return found


def describe():
    keys = sorted(map(".".join, known_keys()))
    return {"deck_keys": keys, "deck_choices": deck_choices(), "commands": commands(), "python": python_names()}


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
