"""Ports that a solver's export calls by name, as in S(Out,In), are given numbers."""

import re
from collections.abc import Sequence

from wgdesign._common.files import numbered_lines
from wgdesign._measurement.formats.headings import HAS_FREQUENCY, value_kind

_PORT = r"\s*([^\s(),:\"][^(),:\"\n]{0,40}?)\s*(:\d+)?\s*"  # its name, and any mode
_PARAMETER = re.compile(rf"(?<![A-Za-z])St?\s?\({_PORT},{_PORT}\)")
_NUMBERED = re.compile(r"(?i)(?:port_?|p)?\d+(?:_T\d)?")
_INPUT = re.compile(r"(?i)(?<![a-z])(in|input|source|common)(?![a-z])")
_OUTPUT = re.compile(r"(?i)(?<![a-z])(out|output|load)(?![a-z])")
_DIGITS = re.compile(r"\d+")


def _in_order(names: Sequence[str]) -> list[str]:
    """Inputs first and outputs last; then by any number in the name; then as they first appear."""

    def rank(name: str) -> tuple[int, list[int]]:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # as in WavePortIn
        side = bool(_OUTPUT.search(words)) - bool(_INPUT.search(words))
        return side, [int(digits) for digits in _DIGITS.findall(name)]

    return sorted(names, key=rank)


def _names(text: str) -> list[str]:
    """Each once, and a parameter's driven port before its other."""
    names: dict[str, None] = {}
    for _, line in numbered_lines(text):
        if "(" not in line or line.startswith("!") or not HAS_FREQUENCY.search(line):
            continue
        for load, _, source, _ in _PARAMETER.findall(line):
            names |= dict.fromkeys([source, load])
    return list(names)


def with_port_numbers(text: str) -> tuple[str, tuple[str, ...]]:
    """The text with numbers for names, and a remark that says which is which."""
    names = _names(text)
    if all(map(_NUMBERED.fullmatch, names)) or any(map(value_kind, names)):  # a title may say "S(dB, deg)"
        return text, ()
    numbers = {name: number for number, name in enumerate(_in_order(names), start=1)}

    def numbered(parameter: re.Match[str]) -> str:
        load, load_mode, source, source_mode = parameter.groups("")
        if not {load, source} <= set(numbers):
            return parameter[0]
        return f"S({numbers[load]}{load_mode},{numbers[source]}{source_mode})"

    listed = ", ".join(f"{name!r} is port {number}" for name, number in numbers.items())
    return _PARAMETER.sub(numbered, text), (f"the ports have names: {listed}",)
