"""What a table's headings mean in the dialects of instruments and solvers, and numbers for ports that have names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from wgdesign._common.files import numbered_lines
from wgdesign._common.text import NUMBER, cells, separator

S_NAME = re.compile(
    r"St?\s?\(\s*(?:port_?|p)?(\d+)(?::\d+|_T\d)?\s*,\s*(?:port_?|p)?(\d+)(?::\d+|_T\d)?\s*\)"
    r"|S\[(\d+)\]\[(\d+)\]|S\[?(\d+)(?:\(\d+\))?,(\d+)(?:\(\d+\))?\]?|S[_ ]?(\d)[_ ]?(\d)(?!\d)",
    re.IGNORECASE,
)
HAS_FREQUENCY = re.compile(r"(?i)freq|hz|stimulus|^\W*f\b")
_MODE = re.compile(r"\d(?::|\()(\d+)")  # within a name: HFSS writes S(2:1,1:1), and CST S2(1),1(1)
_STORED = re.compile(r"(?i)mem\d|(?<![a-z])mem(ory)?(?![a-z])")  # a trace that the analyser kept from an earlier sweep
_KINDS = {  # in order of precedence: "Log Mag" is dB, and "ang_rad" is radians
    "other": r"[a-z]*delay|gd|tau|[pnuµμ]s|n?sec(onds?)?|smith|sdd|scc|unc(ert[a-z]*)?|st(d|d?dev)|sigma|limit|mask",
    "swr": r"v?swr",
    "rad": r"rad(ians?)?",
    "deg": r"deg(rees?)?|°",
    "phase": r"c?ang(le)?|arg|pha(se)?|ph",
    "db": r"db|db20|log|logmag|dbmag|mlog",
    "re": r"re|real",
    "im": r"im|imag(inary)?",
    "mag": r"abs|lin(ear)?|linmag|mlin|\|",
    "magnitude": r"mag(nitude)?",  # linear, unless the user says that it is in dB
}
_SECONDS_OR_UNCERTAINTY = re.compile(r"(?i)[(\[]\s*m?s\s*[)\]]|(/|\bin )\s*m?s\s*$|(?<![a-z])u\(")  # S21(s), or u(Mag)
# Which of a solver's runs a trace is from: CST writes (Mesh Pass=5), and HFSS Phase='0deg'.
_RUN_LABEL = re.compile(r"[(\[{][^()\[\]{}=]*=[^()\[\]{}]*[)\]}]|\$?\w+='[^']*'")
_SWR_OF_A_PORT = re.compile(r"(?i)(?<![a-z])v?swr\s?\(?\s*(?:port ?_?|p)?(\d)(?::1|\(1\))?(?![\d.:(])\s*\)?")
_PREFIXES = {"k": 1e3, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "p": 1e-12}
_SCALED = re.compile(rf"({'|'.join(_PREFIXES)})(u|units?|db|deg|°|rad)")
_FOREIGN_UNIT = re.compile(r"[kmuµμnp]?(v|w|ohms?|np)|db[mvwcui]\w*")
_PLAIN_WORDS = re.compile(
    r"u|units?|unitless|ratio|in|of|part|value|unwrapped|meas(ured)?|sim(ulated)?|data|trace|raw|mem(ory)?"
)
_ANRITSU_COLUMN = re.compile(r"\b([A-Za-z]+)(\d{1,2})\b")
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_UNIT_AT_THE_END = re.compile(r"(?:/|\bin )\s*(\S+)\s*$")  # such as "S21 / dB" or "S21 in dB"
_BRACKETED_FACTOR = re.compile(r"(?i)[(\[][^)\]]*(\de[+-]?\d|10\s*\^|[x*]\s*10|0[.,]\d)")
_BARS_OR_CST_COMMA = re.compile(r"\|(S[^|]*)\||/(abs|arg),")  # such as |S21| or S2,1/abs,dB: no separators
_HOLDS_OWN_COMMAS = re.compile(r"\([^\"]*?\)|(?<=[Ss]\d\(\d\)),(?=\d)|(?<=[Ss]\d),(?=\d)|/(abs|arg),")
_WORD_WITH_UNIT = re.compile(r"(?:\S+ / )?\S+(?: ?[(\[][^)\]]*[)\]])?")

_PORT = r"\s*([^\s(),:\"][^(),:\"\n]{0,40}?)\s*(:\d+)?\s*"  # its name, and any mode
_PARAMETER = re.compile(rf"(?<![A-Za-z])St?\s?\({_PORT},{_PORT}\)")
_NUMBERED = re.compile(r"(?i)(?:port_?|p)?\d+(?:_T\d)?")
_INPUT = re.compile(r"(?i)(?<![a-z])(in|input|source|common)(?![a-z])")
_OUTPUT = re.compile(r"(?i)(?<![a-z])(out|output|load)(?![a-z])")
_DIGITS = re.compile(r"\d+")


class Column(NamedTuple):
    ports: tuple[int, int]
    kind: str | None
    rest: str  # the heading without the parameter's name
    is_higher_mode: bool
    is_stored: bool
    run_label: str


def frequency_unit(text: str) -> str | None:
    unit = re.search(r"(?<![a-z])(?:freq(?:uency)?|f)?([kmgt]?hz)(?![a-z])", text.lower())
    return unit[1] if unit else None


def is_frequency(heading: str) -> bool:
    named = re.match(r"\W*(freq|stimulus|f(?![a-z]))", heading.lower())
    return bool(named or frequency_unit(heading)) and column(heading) is None


def _words(text: str) -> list[str]:
    """Rohde & Schwarz joins a trace's name to what it holds, as in reTrc1."""
    return re.findall(r"[a-zµμ]*°|[a-zµμ]+|[|%]", re.sub(r"(trc|mem)\d+", " ", text.lower()))


def _kind_of(word: str) -> str | None:
    scaled = _SCALED.fullmatch(word)
    unprefixed = scaled[2] if scaled else word
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, unprefixed)), None)


def value_kind(text: str) -> str | None:
    if _SECONDS_OR_UNCERTAINTY.search(text):
        return "other"
    kinds = {_kind_of(word) for word in _words(text)}
    return next((kind for kind in _KINDS if kind in kinds), None)


def value_scale(text: str) -> float:
    """What a column's values are to be multiplied by, such as 0.001 for mU. Raises ValueError for an unknown unit."""
    given_as_units = _words(" ".join(_BRACKETED.findall(text) + _UNIT_AT_THE_END.findall(text)))
    scale = 1.0
    for word in _words(text):
        scaled = _SCALED.fullmatch(word)
        is_known = _kind_of(word) or _PLAIN_WORDS.fullmatch(word)
        if scaled:
            scale *= _PREFIXES[scaled[1]]
        elif word == "%":
            scale *= 0.01
        elif _FOREIGN_UNIT.fullmatch(word) or (word in given_as_units and not is_known):
            raise ValueError(word)
    if _BRACKETED_FACTOR.search(text):
        raise ValueError("a factor")
    return scale


def column(heading: str) -> Column | None:
    if not S_NAME.search(heading):
        heading = _SWR_OF_A_PORT.sub(r"S\1\1 SWR ", heading)  # HFSS writes VSWR(1), and CST VSWR1
    name = S_NAME.search(heading)
    if not name:
        return None
    load, source = (int(port) for port in name.groups() if port)
    labelled = heading.replace(name[0], " ")
    rest = _RUN_LABEL.sub(" ", labelled)
    kind = value_kind(rest)
    if kind == "swr" and load != source:
        kind = "other"
    is_higher_mode = any(int(mode) != 1 for mode in _MODE.findall(name[0]))
    run_label = " ".join(_RUN_LABEL.findall(labelled))
    return Column((load, source), kind, rest, is_higher_mode, bool(_STORED.search(rest)), run_label)


def with_the_parameter_named(line: str, parameter: str, form: str) -> str:
    """A heading such as "Frequency,Formatted Data", with the parameter and the format that were stated above it.

    Any other line stays as it is.
    """
    mark = separator(line)
    names = cells(line, mark)
    if not (mark and is_frequency(names[0])) or S_NAME.search(line) or any(map(NUMBER.match, names)):
        return line
    for place, name in enumerate(names):
        is_repeated = name in cells(line, mark)[:place]  # some analysers fill a second column of data with zeros
        if not (is_frequency(name) or is_repeated):
            names[place] = f"{parameter} {name}" if value_kind(name) else f"{parameter} {name} {form}"
    return mark.join(names)


def with_parameter_names(heading: str, parameters: Sequence[str]) -> str:
    """Anritsu numbers its columns by trace, as in LOGMAG2, and lists each trace's parameter in a remark."""

    def named(numbered: re.Match[str]) -> str:
        holds = numbered[1]
        trace = int(numbered[2])
        if holds.upper() == "FREQ" or not 0 < trace <= len(parameters):
            return numbered[0]
        return f"{parameters[trace - 1]}_{holds}"

    return _ANRITSU_COLUMN.sub(named, heading)


def splittings(line: str) -> list[list[str]]:
    """The ways that a heading line may divide into columns; the rows' own length decides."""
    line = line.lstrip("#!% ")
    mark = separator(_BARS_OR_CST_COMMA.sub(" ", line))
    # Commas within a name are hidden as a character that no text file has.
    protected = _HOLDS_OWN_COMMAS.sub(lambda name: name[0].replace(",", "\0"), line)
    by_mark = [cell.replace("\0", ",") for cell in cells(protected, mark)] if mark else []
    by_quotes = re.findall(r'"([^"]*)"', line)
    by_wide_spaces = re.split(r"\s{2,}|\t", line.strip())
    return [by_mark, by_quotes, by_wide_spaces, _WORD_WITH_UNIT.findall(line)]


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
