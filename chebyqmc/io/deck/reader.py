"""YAML, or a Python mapping, as a plain tree of dicts, lists and scalars.

YAML 1.1 guesses types, and guesses wrongly for us: `2e6` is text, `12:00:00` an integer, `010` eight and `NO` false.
So the tree is built from the parser's events, every scalar stays text, and the schema says what each one means.
No tag is ever constructed: a deck runs no code.
"""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from chebyqmc.errors import InputError
from chebyqmc.io.deck.messages import KeyPath, Origin, canonical_path, position, quoted

MAX_BYTES = 262_144
MAX_DEPTH = 8
MAX_VALUES = 200_000  # with aliases expanded

_ABSENT = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map"))}
_COLON = re.compile(r"\s*:")
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep, which no key needs"


def parse_yaml(text: str, origin: Origin, keys: KeyPath = ()) -> Any:
    """The tree of the YAML text that stands at `keys` in the deck. Each key's line is noted in `origin`."""
    text = re.sub(r"(?m)^```\w* *$", "", text)  # the fence of a deck pasted from a page
    faults = []
    # YAML forbids tabs. Where they are mixed with spaces, the editor's tab stop is one that lines the keys up.
    mixed = "\t" in text and re.search(r"(?m)^\t* ", text)
    for tab_stop in (4, 8, 2) if mixed else (4,):
        try:
            return _Builder(text.expandtabs(tab_stop), origin).document(keys)
        except yaml.YAMLError as fault:
            faults.append(fault)
        except (ValueError, OverflowError):  # PyYAML's own, for an escape such as "\UFFFFFFFF"
            raise origin.error(keys, "not valid YAML; text with a backslash goes in 'single quotes'") from None
    line, advice = _explain(faults[0], text)
    raise origin.error(keys, advice) if keys else InputError(f"{origin.name}, line {line}: {advice}")


def plain_tree(root: Any, origin: Origin) -> Any:
    """A copy made of dicts, lists and scalars alone, within the limits on depth and size."""
    count = 0

    def copy(value: Any, keys: KeyPath) -> Any:
        nonlocal count
        count += 1 + (len(value) // 100 if isinstance(value, str) else 0)  # aliases multiply long text too
        if count > MAX_VALUES:
            raise origin.error(keys[:2], f"over the limit of {MAX_VALUES:,} values; long lists go in references.file")
        if len(keys) > MAX_DEPTH:
            raise origin.error(keys[:2], _TOO_DEEP)
        if hasattr(value, "tolist"):  # NumPy's arrays and numbers
            value = value.tolist()
        if isinstance(value, Mapping):
            if len({canonical_path((*keys, str(key))) for key in value}) < len(value):
                raise origin.error(keys, "a key is given twice, in different spellings; keep one")
            return {str(key): copy(item, (*keys, str(key))) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [copy(item, (*keys, position(index))) for index, item in enumerate(value)]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return copy(root, ())


class _Builder:
    """Turns the parser's events into a tree. Aliases are shared, not copied, until `plain_tree` counts them."""

    def __init__(self, text: str, origin: Origin) -> None:
        self.text = text
        self.origin = origin
        self.events: Iterator[Any] = yaml.parse(text, Loader=yaml.SafeLoader)
        self.anchors: dict[str, Any] = {}

    def document(self, keys: KeyPath) -> Any:
        tree = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.node(event, keys)
                if value is not None and tree is not None:
                    raise self.error(event, keys, "a second document follows `---`; keep one deck in a file")
                tree = tree if value is None else value
        return tree

    def error(self, event: Any, keys: KeyPath, text: str) -> InputError:
        if not keys:
            return InputError(f"{self.origin.name}, line {event.start_mark.line + 1}: {text}")
        self.note_line(event, keys)
        return self.origin.error(keys, text)

    def note_line(self, event: Any, keys: KeyPath) -> None:
        self.origin.lines[canonical_path(keys)] = event.start_mark.line + 1

    def node(self, event: Any, keys: KeyPath) -> Any:
        if len(keys) > MAX_DEPTH:
            raise self.error(event, keys[:2], _TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, keys, "this alias follows no anchor; text that starts with * goes in quotes")
            return self.anchors[event.anchor]
        if event.tag not in _PLAIN_TAGS:
            raise self.error(event, keys, f"a deck holds plain values; remove the tag {quoted(event.tag)}")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event, keys)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(keys)
        else:
            value = self.mapping(keys, event.flow_style)
        if event.anchor is not None:
            self.anchors[event.anchor] = value
        return value

    def scalar(self, event: Any, keys: KeyPath) -> str | None:
        value = event.value
        if event.style is None and value in _ABSENT:
            return None
        path = canonical_path(keys)
        if (path == ("system", "atoms") or path[::2] == ("species", "atoms")) and not re.search(
            r";|\n.", value.strip()
        ):
            # Outside a `|` block, YAML folds lines into one, and these lines are atoms.
            written = self.text[event.start_mark.index : event.end_mark.index].strip().strip("\"'").split("\n")
            lines = [line.strip() for line in written[event.style in (">", "|") :]]
            if " ".join(lines).split() == value.split():
                value = "\n".join(lines)
        return value.strip("\u2018\u2019\u201c\u201d") if event.style is None else value  # a word processor's quotes

    def sequence(self, keys: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.note_line(event, (*keys, position(len(items))))
            items.append(self.node(event, (*keys, position(len(items)))))
        return items

    def mapping(self, keys: KeyPath, in_braces: bool) -> dict[str, Any]:
        items: dict[str, Any] = {}
        lines: dict[str, int] = {}
        open_key, open_end = "", None  # the last unquoted value, which a comma may have cut short
        while not isinstance(key := next(self.events), yaml.MappingEndEvent):
            if not hasattr(key, "value"):  # only a scalar has one
                raise self.error(key, keys, "a key must be a word; look for a doubled brace or a stray colon")
            event = next(self.events)
            bare = not _COLON.match(self.text, key.end_mark.index)
            if in_braces and bare and open_end is not None and key.start_mark.index == open_end + 1:
                items[open_key] += f",{key.value}"  # {target: 2,000,000} and {basis: 6-31g(d,p)} are one value each
                open_end = key.end_mark.index
                continue
            name = canonical_path(here := (*keys, key.value))[-1]
            if bare:
                cure = "write `key: value` with a space after the colon, and put text that has commas in quotes"
                raise self.error(key, keys, f"{quoted(key.value)} has no value; {cure}")
            if name in lines:
                raise self.error(key, here, f"this key is repeated from line {lines[name]}; keep one")
            lines[name] = key.start_mark.line + 1
            self.note_line(key, here)
            value = items[key.value] = self.node(event, here)
            unquoted = isinstance(value, str) and getattr(event, "style", "alias") is None
            open_key, open_end = key.value, event.end_mark.index if unquoted else None
        return items


def _explain(fault: yaml.YAMLError, text: str) -> tuple[int, str]:
    """The line of a syntax error, and what to do about it."""
    if not isinstance(fault, yaml.MarkedYAMLError):
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        return text.count("\n", 0, found.start() if found else 0) + 1, "remove the control character from this line"
    context = fault.context or ""
    # An unclosed bracket or quote, or a missing colon, is noticed only further down.
    began_earlier = any(word in context for word in ("flow mapping", "flow sequence", "quoted", "simple key"))
    mark = fault.context_mark if began_earlier and fault.context_mark else fault.problem_mark
    if "escape" in (fault.problem or "") or "double-quoted" in context:
        cure = "text with a backslash goes in 'single quotes'"
    elif "flow" in context or "quoted" in context:
        cure = "close each bracket and quote, and put commas between the entries"
    else:
        cure = "write `key: value` with a space after the colon, here and above, and indent a section's keys alike"
    return mark.line + 1 if mark else 1, f"not valid YAML ({fault.problem}); {cure}"
