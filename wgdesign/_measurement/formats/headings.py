"""What a table's column headings mean, in the dialects of Keysight, Rohde & Schwarz, CST, HFSS and people."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from wgdesign._common.tables import cells, separator

S_NAME = re.compile(
    r"St?\s?\(\s*(?:port_?|p)?(\d+)(?::1|_T\d)?\s*,\s*(?:port_?|p)?(\d+)(?::1|_T\d)?\s*\)"
    r"|S\[(\d+)\]\[(\d+)\]|S\[?(\d+)(?:\(1\))?,(\d+)(?:\(1\))?\]?|S[_ ]?(\d)[_ ]?(\d)(?!\d)",
    re.IGNORECASE,
)
_KINDS = {  # in order of precedence: "Log Mag" is dB, and "ang_rad" is radians
    "other": r"delay|gd|v?swr|smith|sdd|scc",
    "rad": r"rad(ians?)?",
    "deg": r"deg(rees?)?|°",
    "phase": r"c?ang(le)?|arg|pha(se)?|ph",
    "db": r"db|db20|log|logmag|dbmag|mlog",
    "re": r"re|real",
    "im": r"im|imag(inary)?",
    "mag": r"abs|lin(ear)?|linmag|mlin|\|",
    "magnitude": r"mag(nitude)?",  # linear, unless the user says that it is in dB
}
_PREFIXES = {"k": 1e3, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "p": 1e-12}
_SCALED = re.compile(rf"({'|'.join(_PREFIXES)})(u|units?|db|deg|°|rad)")
_FOREIGN_UNIT = re.compile(r"[kmuµμnp]?(v|w|ohms?|np)|db[mvwcui]\w*")
_PLAIN_WORDS = re.compile(r"u|units?|unitless|ratio|in|of|part|value|unwrapped|meas(ured)?|sim(ulated)?|data|trace|raw")


class Column(NamedTuple):
    ports: tuple[int, int]
    kind: str | None
    rest: str  # the heading without the parameter's name


def frequency_unit(text: str) -> str | None:
    found = re.search(r"(?<![a-z])(?:freq(?:uency)?|f)?([kmgt]?hz)(?![a-z])", text.lower())
    return found[1] if found else None


def is_frequency(heading: str) -> bool:
    named = re.match(r"\W*(freq|stimulus|f(?![a-z]))", heading.lower())
    return not S_NAME.search(heading) and bool(named or frequency_unit(heading))


def _words(text: str) -> list[str]:
    """Rohde & Schwarz joins a trace's name to what it holds, as in reTrc1."""
    return re.findall(r"[a-zµμ]*°|[a-zµμ]+|[|%]", re.sub(r"(trc|mem)\d+", " ", text.lower()))


def _kind_of(word: str) -> str | None:
    scaled = _SCALED.fullmatch(word)
    return next((kind for kind, known in _KINDS.items() if re.fullmatch(known, scaled[2] if scaled else word)), None)


def value_kind(text: str) -> str | None:
    kinds = {_kind_of(word) for word in _words(text)}
    return next((kind for kind in _KINDS if kind in kinds), None)


def value_scale(text: str) -> float:
    """What a column's values are to be multiplied by, such as 0.001 for mU. Raises ValueError for an unknown unit."""
    bracketed = _words(
        " ".join(re.findall(r"[(\[{]([^()\[\]{}]*)[)\]}]", text) + re.findall(r"(?:/|\bin )\s*(\S+)\s*$", text))
    )
    scale = 1.0
    for word in _words(text):
        if scaled := _SCALED.fullmatch(word):
            scale *= _PREFIXES[scaled[1]]
        elif word == "%":
            scale *= 0.01
        elif _FOREIGN_UNIT.fullmatch(word) or (
            word in bracketed and not (_kind_of(word) or _PLAIN_WORDS.fullmatch(word))
        ):
            raise ValueError(word)
    if re.search(r"(?i)[(\[][^)\]]*(\de[+-]?\d|10\s*\^|[x*]\s*10|0[.,]\d)", text):
        raise ValueError("a factor")
    return scale


def column(heading: str) -> Column | None:
    if not (found := S_NAME.search(heading)):
        return None
    to, source = (int(port) for port in found.groups() if port)
    rest = heading.replace(found[0], " ")
    return Column((to, source), value_kind(rest), rest)


def with_parameter_names(heading: str, parameters: Sequence[str]) -> str:
    """Anritsu numbers its columns by trace, as in LOGMAG2, and lists each trace's parameter in a remark."""

    def named(found: re.Match[str]) -> str:
        known = found[1].upper() != "FREQ" and 0 < int(found[2]) <= len(parameters)
        return f"{parameters[int(found[2]) - 1]}_{found[1]}" if known else found[0]

    return re.sub(r"\b([A-Za-z]+)(\d{1,2})\b", named, heading)


def splittings(line: str) -> list[list[str]]:
    """The ways that a heading line may divide into columns; the rows' own length decides."""
    line = line.lstrip("#!% ")
    mark = separator(re.sub(r"\|(S[^|]*)\||/(abs|arg),", " ", line))
    protected = re.sub(r"\([^\"]*?\)|(?<=[Ss]\d),(?=\d)|/(abs|arg),", lambda found: found[0].replace(",", "\0"), line)
    by_mark = [cell.replace("\0", ",") for cell in cells(protected, mark)] if mark else []
    by_words = re.findall(r"(?:\S+ / )?\S+(?: ?[(\[][^)\]]*[)\]])?", line)
    return [by_mark, re.findall(r'"([^"]*)"', line), re.split(r"\s{2,}|\t", line.strip()), by_words]
