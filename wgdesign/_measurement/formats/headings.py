"""What a table's column headings mean, in the dialects of Keysight, Rohde & Schwarz, CST, HFSS and people."""

import re
from typing import NamedTuple

from wgdesign._common.tables import cells, separator

S_NAME = re.compile(
    r"St?\s?\(\s*(?:port_?|p)?(\d+)(?::1|_T\d)?\s*,\s*(?:port_?|p)?(\d+)(?::1|_T\d)?\s*\)"
    r"|S\[?(\d+)(?:\(1\))?,(\d+)(?:\(1\))?\]?|S[_ ]?(\d)[_ ]?(\d)(?!\d)",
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
    "mag": r"mag(nitude)?|abs|lin(ear)?|linmag|mlin|\|",
}


class Column(NamedTuple):
    ports: tuple[int, int]
    kind: str | None


def frequency_unit(text: str) -> str | None:
    found = re.search(r"(?<![a-z])(?:freq(?:uency)?|f)?([kmgt]?hz)(?![a-z])", text.lower())
    return found[1] if found else None


def is_frequency(heading: str) -> bool:
    named = re.match(r"\W*(freq|stimulus|f(?![a-z]))", heading.lower())
    return not S_NAME.search(heading) and bool(named or frequency_unit(heading))


def value_kind(text: str) -> str | None:
    words = re.findall(r"[a-z]+|°|\|", text.lower())
    return next((kind for kind, pattern in _KINDS.items() if any(re.fullmatch(pattern, word) for word in words)), None)


def column(heading: str) -> Column | None:
    if not (found := S_NAME.search(heading)):
        return None
    to, source = (int(port) for port in found.groups() if port)
    return Column((to, source), value_kind(heading.replace(found[0], " ")))


def splittings(line: str) -> list[list[str]]:
    """The ways that a heading line may divide into columns; the rows' own length decides."""
    line = line.lstrip("#!% ")
    mark = separator(re.sub(r"\|(S[^|]*)\||/(abs|arg),", " ", line))
    protected = re.sub(r"\([^\"]*?\)|(?<=[Ss]\d),(?=\d)|/(abs|arg),", lambda found: found[0].replace(",", "\0"), line)
    by_mark = [cell.replace("\0", ",") for cell in cells(protected, mark)] if mark else []
    by_words = re.findall(r"(?:\S+ / )?\S+(?: ?[(\[][^)\]]*[)\]])?", line)
    return [by_mark, re.findall(r'"([^"]*)"', line), re.split(r"\s{2,}|\t", line.strip()), by_words]
