"""Touchstone 1 and 2. The shape of the data is checked against itself, and never taken on trust."""

import math
import re
from typing import NamedTuple

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.tables import SPREADSHEET_ERROR, number
from wgdesign._common.units import Array
from wgdesign._measurement.formats.traces import FORMS, GHZ_PER_UNIT, Parsed, Stated, Trace, combine, numbers

_PARAMETERS = ("s", "y", "z", "g", "h")
_NOISE_COLUMNS = 5


class _Options(NamedTuple):
    unit: str = "ghz"
    parameter: str = "s"
    form: str = "ma"
    reference_ohm: float = 50.0


def option_line(line: str) -> _Options | None:
    """None for a line that only starts with '#' as a remark."""
    text = line.split("!")[0].strip().lower()
    if not text.startswith("#"):
        return None
    reference = re.search(r"\br\s*([\d.,e+]+)(\s*ohms?)?", text)
    words = re.split(r"[\s,;]+", (text.replace(reference[0], " ") if reference else text)[1:].strip(" \t,;"))
    kinds = {"unit": GHZ_PER_UNIT, "parameter": _PARAMETERS, "form": FORMS}
    found = {field: word for word in words for field, known in kinds.items() if word in known}
    if len(found) < len([word for word in words if word]) and len(found) < 3:
        return None
    return _Options(**found, reference_ohm=(reference and number(reference[1].rstrip(","))) or 50.0)


def _split(text: str) -> tuple[list[_Options], dict[str, str], list[int], list[list[str]]]:
    """Option lines, version 2 keywords, and the line number and cells of each line of network data."""
    options: list[_Options] = []
    lines: list[str] = []
    keywords, places = {}, []
    section = "network data"
    for place, raw in enumerate(text.split("\n"), start=1):
        if not (line := raw.partition("!")[0].strip()):
            continue
        if line[0] == "[":
            section, _, value = (" ".join(part.lower().split()) for part in line[1:].partition("]"))
            keywords[section] = value
        elif line[0] == "#" and not SPREADSHEET_ERROR.match(line):
            if section != "begin information" and (line != "#" or not options) and (found := option_line(line)):
                options = [*options, found] if keywords.get("#") != "#" else [found]
                keywords["#"] = line
        elif section == "network data" and (lines or "#" in keywords or re.match(r"[+\-\d.]", line)):
            places.append(place)
            lines.append(line)
    # Commas separate numbers when the points do not leave that to them.
    marks = r"[\s;,]+" if any("." in line or ", " in line for line in lines[:50]) else r"[\s;]+"
    plain = not any("," in line or ";" in line for line in lines)
    return options, keywords, places, [line.split() if plain else re.split(marks, line.rstrip(",;")) for line in lines]


def _records(places: list[int], rows: list[list[str]]) -> tuple[list[int], list[list[str]]]:
    """One list of cells per frequency. A frequency makes its line odd in length; continuation lines are even."""
    starts: list[int] = []
    records: list[list[str]] = []
    whole_lines = sum(len(row) == 9 for row in rows) > len(rows) / 2
    for place, row in zip(places, rows, strict=True):
        if len(row) % 2 or whole_lines or not records:
            starts.append(place)
            records.append(row)
        else:
            records[-1] = records[-1] + row
    return starts, records


def _without_noise(records: list[list[str]]) -> list[list[str]]:
    """Version 1 marks noise data only by rows of five that start again from a lower frequency."""
    count = len(records)
    while count and len(records[count - 1]) == _NOISE_COLUMNS:
        count -= 1
    if 0 < count < len(records) and len(records[0]) == 9:
        first_noise, last_data = number(records[count][0]), number(records[count - 1][0])
        if first_noise is not None and last_data is not None and first_noise <= last_data:
            return records[:count]
    return records


def _entries(ports: int, keywords: dict[str, str]) -> list[tuple[int, int]]:
    """The (row, column) of each pair of numbers in a record."""
    pairs = [(i, j) for i in range(ports) for j in range(ports)]
    if (shape := keywords.get("matrix format", "full")) != "full":
        return [(i, j) for i, j in pairs if (j <= i if shape == "lower" else j >= i)]
    return [(j, i) for i, j in pairs] if ports == 2 and keywords.get("two-port data order") != "12_21" else pairs


def _to_scattering(matrices: Array, options: _Options, normalised: bool) -> Array:
    if options.parameter in ("g", "h"):
        raise InputError(f"the file holds {options.parameter.upper()}-parameters; export S-parameters")
    if options.parameter == "s":
        return matrices
    sign, one = (1 if options.parameter == "z" else -1), np.eye(matrices.shape[1])
    matrices = matrices if normalised else matrices / options.reference_ohm**sign
    try:
        return sign * np.linalg.solve(matrices + one, matrices - one)
    except np.linalg.LinAlgError:
        raise InputError(
            f"the {options.parameter.upper()}-parameters have no S-parameters; export those instead"
        ) from None


def _options(found: list[_Options], stated: Stated) -> _Options:
    if len(set(found)) > 1:
        raise InputError("there are option lines that disagree; keep one sweep in each file")
    if found:
        return found[0]
    if stated.unit and stated.form:
        return _Options(stated.unit, "s", stated.form)
    raise InputError(
        "there is no option line, so the frequency unit and the data format are unknown; add one such as "
        "'# MHz S RI R 50' above the data, or state them with --unit MHz --format RI"
    )


def parse_touchstone(text: str, suffix: str, stated: Stated) -> Parsed:
    found, keywords, places, rows = _split(text)
    if not rows:
        raise InputError("the file holds no data")
    options = _options(found, stated)
    if "mixed-mode order" in keywords:
        raise InputError("the data is mixed-mode; export single-ended S-parameters")
    starts, records = _records(places, rows)
    kept = records if "version" in keywords else _without_noise(records)
    named = re.fullmatch(r"\.[syz](\d{1,2})p", suffix.lower())
    declared = int(number(keywords.get("number of ports", "")) or 0)
    ports = min(declared, 99) or math.isqrt(len(kept[0]) // 2)
    if not declared and named and len(kept[0]) != 1 + 2 * ports**2:
        ports = int(named[1])
    entries = _entries(max(ports, 1), keywords)
    for start, record in zip(starts, kept, strict=False):
        if len(record) != 1 + 2 * len(entries):
            cause = (
                "; the file is cut short (truncated)" if start == starts[-1] and len(record) <= 2 * len(entries) else ""
            )
            raise InputError(
                f"line {start}: {len(record)} values where a {ports}-port needs {1 + 2 * len(entries)}{cause}"
            )
    if (promised := number(keywords.get("number of frequencies", ""))) not in (None, len(kept)):
        raise InputError(
            f"{len(kept)} frequencies where [Number of Frequencies] says {promised:g}; the file is cut short or edited"
        )
    table = numbers(kept, starts[: len(kept)])
    values = combine(options.form, table[:, 1::2], table[:, 2::2])
    # Instruments fill what they did not measure with zeros, which in dB would read as total reflection.
    values[:, ~table[:, 1:].reshape(len(table), -1, 2).any(axis=(0, 2))] = 0
    matrices, (to, source) = np.zeros((len(table), ports, ports), complex), np.transpose(entries)
    matrices[:, source, to] = values
    matrices[:, to, source] = values
    s, f_ghz = _to_scattering(matrices, options, "version" not in keywords), table[:, 0] * GHZ_PER_UNIT[options.unit]
    traces = {(i + 1, j + 1): Trace(f_ghz, s[:, i, j]) for i in range(ports) for j in range(ports)}
    return Parsed(traces, ("noise data was left out",) * (len(kept) < len(records)), options.reference_ohm)
