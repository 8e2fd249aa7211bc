"""`--vary KEY=VALUES`: a key, and a list of values and ranges."""

import re
from decimal import Decimal

from chebyqmc.errors import InputError
from chebyqmc.io.deck import canonical, quoted

MAX_POINTS = 1000
_TOO_MANY = f"a scan has at most {MAX_POINTS} points; take longer steps"
_MAX_CHARACTERS = 100_000
_NUMBER = re.compile(r"[+-]?([0-9]{1,20}(\.[0-9]{0,20})?|\.[0-9]{1,20})([eE][+-]?[0-9]{1,2})?")
_TIMES = ("run.wall_time", "run.checkpoint_every")  # in which 1:30:00 is no range
_COUNTED = ("population.", "run.iterations", "method.core_size")  # in a deck, these may be written 12,500


def is_number(value: str) -> bool:
    return bool(_NUMBER.fullmatch(value))


def parse_vary(text: str) -> tuple[str, list[str]]:
    """The key and its values, in the order given. Numbers take one spelling, so that 1.20 and 1.2 are one point."""
    key, equals, listed = (part.strip() for part in text.partition("="))
    named = re.fullmatch(r"(?i)(species|difference)\.([\w+-]{1,40})(?:\.(.+))?", key)  # a name keeps its spelling
    own = named[3] if named else key
    own = own and (own.lower() if own.lower().startswith("bond") else ".".join(map(canonical, own.split("."))))
    key = ".".join(filter(None, [named[1].lower(), named[2], own])) if named else own
    try:
        if (
            not (equals and re.fullmatch(r"[a-z][a-z0-9_.,-]{0,99}", (own or "a") if named else key))
            or len(text) > _MAX_CHARACTERS
        ):
            raise ValueError("write KEY=VALUES, as in bond=0.9:1.5:0.1 or population.target=1e4,1e5")
        values: dict[str, None] = {}
        for item in _items(listed):
            is_range = key not in _TIMES and ":" in item and re.fullmatch(r"[-+.:0-9eE ]+", item)
            values |= dict.fromkeys(_range(item) if is_range else [_single(item)])
            if len(values) > MAX_POINTS:
                raise ValueError(_TOO_MANY)
    except ValueError as fault:
        raise InputError(f"--vary {quoted(text)}: {fault}") from None
    return key, list(values)


def thousands_warning(text: str) -> str | None:
    """For a list that may be one number with separators. 12,500 is refused, but 200,400 is most likely two values."""
    key, _ = parse_vary(text)
    listed = text.partition("=")[2].strip()
    if key.startswith(_COUNTED) and not re.search(r"[0-9]{4}", listed):  # who writes 1000 does not group digits
        found = re.findall(r"(?<![^, ])[1-9][0-9]{0,2}(?:,[0-9]{3})+(?![^, ])", listed)
    else:  # a decimal comma
        found = re.findall(r"^[0-9],[0-9]{3}$", listed) if key != "run.seed" else []
    for numbers in sorted(found, key=lambda numbers: numbers.index(",")):
        one = numbers.replace(",", "" if key.startswith(_COUNTED) else ".")
        cure = f"For one value write {one}, and for several put a space after each comma, all within quotes"
        if numbers.index(",") < 3:
            raise InputError(f"--vary {quoted(text)}: {numbers} is ambiguous, since commas separate values. {cure}.")
        return f"--vary takes {numbers} as {numbers.count(',') + 1} values. {cure}."
    return None


def _items(listed: str) -> list[str]:
    """Split at the commas outside brackets and quotes: 6-31g(d,p) and {electrons: 2, orbitals: 2} are one value."""
    items, depth = [""], 0
    for token in re.findall(r"""(?s)"[^"]*"|'[^']*'|.""", listed):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _single(item: str) -> str:
    if not item:
        raise ValueError("a value is missing; put one comma between values")
    if re.fullmatch(r"0[0-9]+", item):
        raise ValueError("commas separate the values, so write 10000 or 1e4, and decimals with a point")
    return _spelt(Decimal(item)) if is_number(item) else item


def _range(item: str) -> list[str]:
    """first:last:step, exactly in decimals. It runs downwards if `last` is the smaller."""
    parts = [part.strip() for part in item.split(":")]
    if len(parts) != 3 or not all(map(is_number, parts)) or not Decimal(parts[2]):
        raise ValueError(f"{quoted(item)} is not a range; write first:last:step, as in 0.9:1.5:0.1")
    first, last, step = map(Decimal, parts)
    steps = int(abs((last - first) / step))
    if steps >= MAX_POINTS:
        raise ValueError(_TOO_MANY)
    if not steps:
        raise ValueError(f"the step of {quoted(item)} is longer than the range; the order is first:last:step")
    return [_spelt(first + n * step.copy_sign(last - first)) for n in range(steps + 1)]


def _spelt(number: Decimal) -> str:
    return f"{number.normalize():f}"
