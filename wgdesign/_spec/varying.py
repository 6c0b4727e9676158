"""A spec with one of its keys at another value, and those values as a command line gives them."""

import copy
import re
import tomllib
from typing import Any

from wgdesign._common.messages import InputError
from wgdesign._spec.fixed import entries_of, standard_case
from wgdesign._spec.keys import other_keys

Keys = dict[str, Any]

# A key that is varied takes the place of any that says the same thing in another way.
_ALTERNATIVES = (
    ("return_loss_db", "vswr"),
    ("zeros", "zeros_ghz", "zeros_mhz", "all_pole"),
    ("altitude_m", "pressure_kpa"),
)
_MOST_LETTERS = 10_000
_PIECE = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)  # a quoted text, or any one letter


def _set(table: Keys, key: str, value: Any) -> None:
    for other in list(table):
        is_other_unit = key in other_keys([other]) or other in other_keys([key])
        if is_other_unit or any(key in group and other in group for group in _ALTERNATIVES):
            del table[other]
    table[key] = value


def _set_within(table: Any, steps: list[str], value: Any) -> None:
    """Sets a key in a table. Among like tables, a number picks one, and without a number it is set in all."""
    first, *rest = steps
    if first.isdecimal():
        tables = table if isinstance(table, list) else [table]
        if not (rest and len(first) < 4 and 1 <= int(first) <= len(tables)):
            raise InputError(f"like tables are counted from 1, and the spec has {len(tables)} of these")
        _set_within(tables[int(first) - 1], rest, value)
    elif isinstance(table, list) and table:
        for own in table:
            _set_within(own, steps, value)
    elif not isinstance(table, dict):
        raise InputError(f"the spec has no table that could hold {first[:40]}")
    elif rest:
        _set_within(table.setdefault(first, {}), rest, value)
    else:
        _set(table, first, value)


def with_value(keys: Keys, dotted_key: str, value: Any) -> Keys:
    """A spec's keys, with a value for a key such as "hardware.tolerance_mm" or "stopband.2.rejection_db"."""
    steps = [step.strip() for step in dotted_key.replace('"', "").split(".")]
    if not all(steps) or len(steps) > 6:
        raise InputError("is no key; write it as order, or hardware.tolerance_mm, or stopband.2.rejection_db")
    keys = copy.deepcopy(keys)
    if steps[0] == "fixed" and len(steps) > 1:  # a dimension's name has a dot of its own
        table = keys.get("fixed")
        fixed = {standard_case(name): mm for name, mm in entries_of(table if isinstance(table, dict) else {})}
        return keys | {"fixed": fixed | {standard_case(".".join(steps[1:])): value}}
    _set_within(keys, steps, value)
    return keys


def _between_commas(text: str) -> list[str]:
    """The items of a list, whose own commas are those outside brackets and quotes."""
    items = [""]
    depth = 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth == 0:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]


def _value(text: str) -> Any:
    """A value as TOML has it. Text needs no quotes, and a fraction no leading zero."""
    try:
        (value,) = tomllib.loads("value = " + re.sub(r"^([+-]?)\.(?=\d)", r"\g<1>0.", text)).values()
    except (ValueError, RecursionError):
        return text
    return value


def key_and_values(text: str) -> tuple[str, list[Any]]:
    """The key and the values of "KEY=A,B,C"."""
    key, equals, listed = text.partition("=")
    items = _between_commas(listed.strip().removesuffix(",")[:_MOST_LETTERS])
    if not (equals and key.strip() and all(items)) or len(listed) > _MOST_LETTERS:
        raise InputError(
            f"--vary: write a key and its values, as in hardware.tolerance_mm=0.01,0.02, not {text[:60]!r}"
        )
    return key.strip(), [_value(item) for item in items]
