"""Touchstone 1 and 2. The shape of the data is checked against itself, and never taken on trust."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice, product, takewhile
from typing import NamedTuple

import numpy as np

from wgdesign._common.files import numbered_lines
from wgdesign._common.messages import InputError
from wgdesign._common.text import SPREADSHEET_ERROR, number
from wgdesign._common.units import Array
from wgdesign.measurement._sweeps.formats import traces
from wgdesign.measurement._sweeps.formats.traces import BATCH_LINES, FORMS, GHZ_PER_UNIT, NumberLines, Parsed, Stated

_PARAMETERS = ("s", "y", "z", "g", "h")
_NOISE_COLUMNS = 5
_OHMS = r"[+-]?(?:\d+[.,]?\d*|\.\d+)(?:e[+-]?\d+)?"
_TWO_PORT_COLUMNS = 9
_MOST_PORTS = 99
# Drafts of version 2 had no [Network Data], and some programs still put the data straight after another keyword.
_BEFORE_DATA = (
    "network data", "version", "number of ports", "two-port data order", "number of frequencies",
    "number of noise frequencies", "reference", "matrix format", "end information",
)  # fmt: skip
_NUMBER_START = re.compile(r"\s*[+\-\d.]")


class Options(NamedTuple):
    unit: str = "ghz"
    parameter: str = "s"
    form: str = "ma"
    references_ohm: tuple[float, ...] = (50.0,)


def option_line(line: str) -> Options | None:
    """The options on a line; None if it is only a remark. Version 1.1 may give each port its own reference."""
    text = line.split("!")[0].strip().lower()
    if not text.startswith("#"):
        return None
    references_ohm = []
    reference = re.search(rf"\br\s*({_OHMS}(?:\s+{_OHMS})*)(\s*ohms?)?", text)
    if reference:
        references_ohm = [number(cell.rstrip(",")) or 0.0 for cell in reference[1].split()]
        text = text.replace(reference[0], " ")
    words = re.findall(r"[^\s,;]+", text[1:])
    choices = {"unit": GHZ_PER_UNIT, "parameter": _PARAMETERS, "form": FORMS}
    given = {key: word for word in words for key, known in choices.items() if word in known}
    has_other_words = len(given) < len(words)
    if has_other_words and len(given) < len(choices):
        return None
    return Options(**given, references_ohm=tuple(references_ohm) if any(references_ohm) else (50.0,))


def _splitter(text: str) -> Callable[[str], list[str]]:
    """Commas separate numbers when the points do not leave that to them."""
    data_lines = (line.partition("!")[0] for _, line in numbered_lines(text) if _NUMBER_START.match(line))
    commas_separate = any("." in line or ", " in line for line in islice(data_lines, 50))  # for the decimal mark
    marks = re.compile(r"[\s;,]+" if commas_separate else r"[\s;]+")

    def split(line: str) -> list[str]:
        if "," in line or ";" in line:
            return marks.split(line.rstrip(",; \t"))
        return line.split()

    return split


@dataclass
class _Contents:
    """What a file holds: its distinct option lines, its version 2 keywords, and its lines of network data."""

    options: list[Options] = field(default_factory=list)
    keywords: dict[str, str] = field(default_factory=dict)
    data: NumberLines = field(default_factory=NumberLines)
    _only_a_bare_mark: bool = False

    def add_option_line(self, line: str) -> None:
        """A bare '#' stands for the defaults only while there is no fuller line."""
        options = option_line(line)
        is_bare = line == "#"
        if options is None or (is_bare and self.options):
            return
        if self._only_a_bare_mark:
            self.options = []
        self._only_a_bare_mark = is_bare
        if len(self.options) <= 1 and options not in self.options:  # a second one is enough to refuse the file
            self.options.append(options)


def _lacks_references(keywords: dict[str, str]) -> bool:
    ports = number(keywords.get("number of ports", "")) or _MOST_PORTS
    return len(keywords["reference"].split()) < min(ports, _MOST_PORTS)


def _scan(text: str) -> _Contents:
    contents = _Contents()
    split = _splitter(text)
    section = "network data"
    for place, raw in numbered_lines(text):
        line = raw.partition("!")[0].strip()
        if not line:
            continue
        if line[0] == "[":
            section, _, value = (" ".join(part.lower().split()) for part in line[1:].partition("]"))
            contents.keywords[section] = value
        elif line[0] == "#" and not SPREADSHEET_ERROR.match(line):
            if section != "begin information":
                contents.add_option_line(line)
        elif section == "reference" and _lacks_references(contents.keywords):  # they may go on over further lines
            contents.keywords[section] += f" {line.lower()}"
        elif section in _BEFORE_DATA:
            past_any_title = contents.data.places or contents.options or _NUMBER_START.match(line)
            if past_any_title:
                contents.data.add(place, split(line))
    return contents


def _drop_noise(data: NumberLines) -> int:
    """How many values at the end are noise data, which version 1 marks only by rows of five from a lower frequency."""
    counts = np.frombuffer(data.counts, np.intc).copy()
    values = data.values()
    noise_lines = int(np.argmax(counts[::-1] != _NOISE_COLUMNS))
    first_noise = len(values) - noise_lines * _NOISE_COLUMNS
    last_record = first_noise - _TWO_PORT_COLUMNS
    if (
        not noise_lines
        or counts[0] != _TWO_PORT_COLUMNS
        or last_record < 0
        or values[first_noise] > values[last_record]
    ):
        return 0
    del data.counts[-noise_lines:]
    return noise_lines * _NOISE_COLUMNS


def _entries(ports: int, keywords: dict[str, str]) -> list[tuple[int, int]]:
    """The (row, column) of each pair of numbers in a record."""
    by_rows = list(product(range(ports), range(ports)))
    shape = keywords.get("matrix format", "full")
    if shape == "lower":
        return [(i, j) for i, j in by_rows if j <= i]
    if shape != "full":
        return [(i, j) for i, j in by_rows if j >= i]
    if ports == 2 and keywords.get("two-port data order") != "12_21":  # only a two-port goes by columns
        return [(j, i) for i, j in by_rows]
    return by_rows


def _likely_port_counts(data: NumberLines, keywords: dict[str, str], suffix: str) -> list[int]:
    """The numbers of ports to try: as declared, or else by the first record and then by the file's name."""
    declared = int(number(keywords.get("number of ports", "")) or 0)
    if declared > 0:
        return [min(declared, _MOST_PORTS)]
    in_name = re.fullmatch(r"\.[syz](\d{1,2})p", suffix.lower())
    named = max(int(in_name[1]), 1) if in_name else 2
    counts = data.counts[:5000]  # for the number of ports
    if counts.count(_TWO_PORT_COLUMNS) > len(counts) / 2:
        return [2, named]
    # A frequency makes its line odd in length, and continuation lines are even.
    first_record = counts[0] + sum(takewhile(lambda count: count % 2 == 0, counts[1:]))
    shown = math.isqrt(first_record // 2)
    if shown > 0 and first_record == 1 + 2 * shown**2:
        return [shown, named]
    return [named]


def _port_count(data: NumberLines, keywords: dict[str, str], suffix: str) -> int:
    """The first likely one that fits every record. If none does, the one that fitted longest is blamed."""
    misfits = []
    for ports in _likely_port_counts(data, keywords, suffix):
        width = 1 + 2 * len(_entries(ports, keywords))
        misfit = data.misfit(width)
        if misfit is None:
            return ports
        misfits.append((misfit, ports, width))
    misfit, ports, width = max(misfits)
    cause = "; the file is cut short (truncated)" if misfit.is_last else ""
    raise InputError(f"line {misfit.line}: {misfit.length} values where a {ports}-port needs {width}{cause}")


def _references_ohm(options: Options, keywords: dict[str, str], ports: int) -> tuple[float, ...]:
    references_ohm = options.references_ohm
    place = "the option line's R"
    if "reference" in keywords:
        references_ohm = tuple(number(cell) or 0.0 for cell in keywords["reference"].split())
        place = "[Reference]"
    if len(references_ohm) not in (1, ports) or not all(0 < ohm < np.inf for ohm in references_ohm):
        raise InputError(f"{place} must give one positive resistance, or one for each of the {ports} ports")
    return references_ohm


def to_scattering(matrices: Array, parameter: str, references_ohm: Sequence[float], normalised: bool) -> Array:
    """Converts to S in place, and a batch at a time, to keep a large file's memory down."""
    if parameter in ("g", "h"):
        raise InputError(f"the file holds {parameter.upper()}-parameters; export S-parameters")
    if parameter == "s":
        return matrices
    from skrf.network import y2s, z2s

    convert = z2s if parameter == "z" else y2s
    z0 = np.broadcast_to(np.ones(1) if normalised else np.array(references_ohm), matrices.shape[1])
    try:
        with np.errstate(all="ignore"):
            for start in range(0, len(matrices), BATCH_LINES):
                batch = matrices[start : start + BATCH_LINES]
                batch[:] = convert(batch, np.tile(z0, (len(batch), 1)))
    except np.linalg.LinAlgError:
        raise InputError(f"the {parameter.upper()}-parameters have no S-parameters; export those instead") from None
    return matrices


def _options(in_file: list[Options], stated: Stated) -> Options:
    if len(in_file) > 1:
        raise InputError("there are option lines that disagree; keep one sweep in each file")
    if in_file:
        return in_file[0]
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
        if (np.abs(matrices[:, :, source]) ** 2).sum(axis=1).max() > 1.02:  # more than noise adds
            matrices[:, unity[:, source], source] = 0


def _matrices(table: Array, form: str, ports: int, entries: list[tuple[int, int]]) -> Array:
    matrices = np.zeros((len(table), ports, ports), complex)
    is_half = len(entries) < ports**2
    for pair, (load, source) in enumerate(entries):
        matrices[:, load, source] = traces.combine(form, table[:, 1 + 2 * pair], table[:, 2 + 2 * pair])
        if is_half:
            matrices[:, source, load] = matrices[:, load, source]
    return matrices


def parse_touchstone(text: str, suffix: str, stated: Stated) -> Parsed:
    contents = _scan(text)
    keywords = contents.keywords
    if not contents.data.places:
        raise InputError("the file holds no data")
    options = _options(contents.options, stated)
    if "mixed-mode order" in keywords:
        raise InputError("the data is mixed-mode; export single-ended S-parameters")
    is_version_1 = "version" not in keywords
    noise_values = _drop_noise(contents.data) if is_version_1 else 0
    ports = _port_count(contents.data, keywords, suffix)
    entries = _entries(ports, keywords)
    values = contents.data.values()
    table = values[: len(values) - noise_values].reshape(-1, 1 + 2 * len(entries))
    promised = number(keywords.get("number of frequencies", ""))
    if promised not in (None, len(table)):
        raise InputError(
            f"{len(table)} frequencies where [Number of Frequencies] says {promised:g}; the file is cut short or edited"
        )
    matrices = _matrices(table, options.form, ports, entries)
    if options.form == "db" and options.parameter == "s":
        _clear_placeholders(matrices)
    references_ohm = _references_ohm(options, keywords, ports)
    s = to_scattering(matrices, options.parameter, references_ohm, normalised=is_version_1)
    f_ghz = table[:, 0] * GHZ_PER_UNIT[options.unit]
    return Parsed(traces.traces_of(f_ghz, s), ("noise data was left out",) if noise_values else (), references_ohm)
