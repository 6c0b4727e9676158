"""Touchstone 1 and 2. The shape of the data is checked against itself, and never taken on trust."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.files import numbered_lines
from wgdesign._common.tables import SPREADSHEET_ERROR, number
from wgdesign._common.units import Array
from wgdesign._measurement.formats.traces import (
    BATCH_LINES,
    FORMS,
    GHZ_PER_UNIT,
    NumberLines,
    Parsed,
    Stated,
    Trace,
    combine,
)

_PARAMETERS = ("s", "y", "z", "g", "h")
_NOISE_COLUMNS = 5
_OHMS = r"[+-]?(?:\d+[.,]?\d*|\.\d+)(?:e[+-]?\d+)?"


class Options(NamedTuple):
    unit: str = "ghz"
    parameter: str = "s"
    form: str = "ma"
    references_ohm: tuple[float, ...] = (50.0,)


def option_line(line: str) -> Options | None:
    """None for a line that only starts with '#' as a remark. Version 1.1 may give each port its own reference."""
    text = line.split("!")[0].strip().lower()
    if not text.startswith("#"):
        return None
    reference = re.search(rf"\br\s*({_OHMS}(?:\s+{_OHMS})*)(\s*ohms?)?", text)
    words = re.split(r"[\s,;]+", (text.replace(reference[0], " ") if reference else text)[1:].strip(" \t,;"))
    kinds = {"unit": GHZ_PER_UNIT, "parameter": _PARAMETERS, "form": FORMS}
    found = {field: word for word in words for field, known in kinds.items() if word in known}
    if len(found) < len([word for word in words if word]) and len(found) < 3:
        return None
    references = [number(cell.rstrip(",")) or 0.0 for cell in reference[1].split()] if reference else []
    return Options(**found, references_ohm=tuple(references) if any(references) else (50.0,))


def _splitter(text: str) -> Callable[[str], list[str]]:
    """Commas separate numbers when the points do not leave that to them."""
    data = (line.partition("!")[0] for _, line in numbered_lines(text) if re.match(r"\s*[+\-\d.]", line))
    marks = re.compile(r"[\s;,]+" if any("." in line or ", " in line for line in islice(data, 50)) else r"[\s;]+")
    return lambda line: marks.split(line.rstrip(",; \t")) if "," in line or ";" in line else line.split()


def _scan(text: str) -> tuple[list[Options], dict[str, str], NumberLines]:
    """Option lines, version 2 keywords, and the lines of network data."""
    options: list[Options] = []
    keywords, data, split, section = {}, NumberLines(), _splitter(text), "network data"
    for place, raw in numbered_lines(text):
        if not (line := raw.partition("!")[0].strip()):
            continue
        if line[0] == "[":
            section, _, value = (" ".join(part.lower().split()) for part in line[1:].partition("]"))
            keywords[section] = value
        elif line[0] == "#" and not SPREADSHEET_ERROR.match(line):
            if section != "begin information" and (line != "#" or not options) and (found := option_line(line)):
                options = list(dict.fromkeys([*options, found]))[:2] if keywords.get("#") != "#" else [found]
                keywords["#"] = line
        elif section == "reference" and len(keywords[section]) < 2000:  # its values may go on over further lines
            keywords[section] += f" {line.lower()}"
        elif section == "network data" and (data.places or "#" in keywords or re.match(r"[+\-\d.]", line)):
            data.add(place, split(line))
    return options, keywords, data


def _drop_noise(data: NumberLines) -> int:
    """How many values at the end are noise data, which version 1 marks only by rows of five from a lower frequency."""
    counts, values = np.frombuffer(data.counts, np.intc).copy(), data.values()
    noise_lines = int(np.argmax(counts[::-1] != _NOISE_COLUMNS))
    first = len(values) - noise_lines * _NOISE_COLUMNS
    if not noise_lines or counts[0] != 9 or first < 9 or values[first] > values[first - 9]:
        return 0
    del data.counts[-noise_lines:]
    return noise_lines * _NOISE_COLUMNS


def _entries(ports: int, keywords: dict[str, str]) -> list[tuple[int, int]]:
    """The (row, column) of each pair of numbers in a record."""
    pairs = [(i, j) for i in range(ports) for j in range(ports)]
    if (shape := keywords.get("matrix format", "full")) != "full":
        return [(i, j) for i, j in pairs if (j <= i if shape == "lower" else j >= i)]
    return [(j, i) for i, j in pairs] if ports == 2 and keywords.get("two-port data order") != "12_21" else pairs


def _port_count(data: NumberLines, keywords: dict[str, str], suffix: str) -> int:
    """As declared; or else as the first record's shape shows, or the file's name says, whichever fits every record."""
    if (declared := int(number(keywords.get("number of ports", "")) or 0)) > 0:
        choices = [min(declared, 99)]
    else:
        # A frequency makes its line odd in length, and continuation lines are even.
        head = data.counts[:5000]
        continued = sum(takewhile(lambda count: count % 2 == 0, head[1:]))
        first = 9 if head.count(9) > len(head) / 2 else head[0] + continued
        shown, named = math.isqrt(first // 2), re.fullmatch(r"\.[syz](\d{1,2})p", suffix.lower())
        choices = [max(int(named[1]), 1) if named else 2]
        if shown > 0 and first == 1 + 2 * shown**2:
            choices.insert(0, shown)
    misfits = []
    for ports in choices:
        width = 1 + 2 * len(_entries(ports, keywords))
        if (misfit := data.misfit(width)) is None:
            return ports
        misfits.append((misfit, ports, width))
    (place, count, is_last), ports, width = max(misfits)
    cause = "; the file is cut short (truncated)" if is_last else ""
    raise InputError(f"line {place}: {count} values where a {ports}-port needs {width}{cause}")


def _references_ohm(options: Options, keywords: dict[str, str], ports: int) -> tuple[float, ...]:
    stated = tuple(number(cell) or 0.0 for cell in keywords["reference"].split()) if "reference" in keywords else None
    references = options.references_ohm if stated is None else stated
    if len(references) not in (1, ports) or not all(0 < ohm < np.inf for ohm in references):
        place = "the option line's R" if stated is None else "[Reference]"
        raise InputError(f"{place} must give one positive resistance, or one for each of the {ports} ports")
    return references


def to_scattering(matrices: Array, parameter: str, references_ohm: Sequence[float], normalised: bool) -> Array:
    if parameter in ("g", "h"):
        raise InputError(f"the file holds {parameter.upper()}-parameters; export S-parameters")
    if parameter == "s":
        return matrices
    from skrf.network import y2s, z2s

    z0 = np.broadcast_to(np.ones(1) if normalised else np.array(references_ohm), matrices.shape[1])
    try:
        with np.errstate(all="ignore"):
            for start in range(0, len(matrices), BATCH_LINES):
                batch = matrices[start : start + BATCH_LINES]
                batch[:] = (z2s if parameter == "z" else y2s)(batch, np.tile(z0, (len(batch), 1)))
    except np.linalg.LinAlgError:
        raise InputError(f"the {parameter.upper()}-parameters have no S-parameters; export those instead") from None
    return matrices


def _options(found: list[Options], stated: Stated) -> Options:
    if len(set(found)) > 1:
        raise InputError("there are option lines that disagree; keep one sweep in each file")
    if found:
        return found[0]
    if stated.unit and stated.form:
        return Options(stated.unit, "s", stated.form)
    raise InputError(
        "there is no option line, so the frequency unit and the data format are unknown; add one such as "
        "'# MHz S RI R 50' above the data, or state them with --unit MHz --format RI"
    )


def _clear_placeholders(matrices: Array) -> None:
    """Instruments fill what they did not measure with zeros, which in dB read as 1.

    Such a trace is data only where the rest of its column leaves it nearly all the power, as in an ideal through.
    """
    unity = (matrices == 1).all(axis=0)
    for source in np.flatnonzero(unity.any(axis=0)):
        if (np.abs(matrices[:, :, source]) ** 2).sum(axis=1).max() > 1.02:
            matrices[:, unity[:, source], source] = 0


def parse_touchstone(text: str, suffix: str, stated: Stated) -> Parsed:
    found, keywords, data = _scan(text)
    if not data.places:
        raise InputError("the file holds no data")
    options = _options(found, stated)
    if "mixed-mode order" in keywords:
        raise InputError("the data is mixed-mode; export single-ended S-parameters")
    noise = 0 if "version" in keywords else _drop_noise(data)
    ports = _port_count(data, keywords, suffix)
    entries, values = _entries(ports, keywords), data.values()
    table = values[: len(values) - noise].reshape(-1, 1 + 2 * len(entries))
    if (promised := number(keywords.get("number of frequencies", ""))) not in (None, len(table)):
        raise InputError(
            f"{len(table)} frequencies where [Number of Frequencies] says {promised:g}; the file is cut short or edited"
        )
    matrices = np.zeros((len(table), ports, ports), complex)
    for column, (to, source) in enumerate(entries):
        matrices[:, to, source] = combine(options.form, table[:, 1 + 2 * column], table[:, 2 + 2 * column])
        if len(entries) < ports**2:
            matrices[:, source, to] = matrices[:, to, source]
    if options.form == "db" and options.parameter == "s":
        _clear_placeholders(matrices)
    references_ohm, f_ghz = _references_ohm(options, keywords, ports), table[:, 0] * GHZ_PER_UNIT[options.unit]
    s = to_scattering(matrices, options.parameter, references_ohm, "version" not in keywords)
    traces = {(i + 1, j + 1): Trace(f_ghz, s[:, i, j]) for i in range(ports) for j in range(ports)}
    return Parsed(traces, ("noise data was left out",) if noise > 0 else (), references_ohm)
