"""MDIF: one block of named columns, as ADS writes it, or of ACDATA with an option line, as AWR does."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from wgdesign._common.files import numbered_lines
from wgdesign._common.messages import InputError
from wgdesign.measurement._sweeps.formats.touchstone import Options, option_line
from wgdesign.measurement._sweeps.formats.traces import (
    GHZ_PER_UNIT,
    NumberLines,
    Parsed,
    Stated,
    Trace,
    combine,
    left_out_remarks,
)

_COMPLEX = ("complex", "3")
_IMAGINARY_PART = re.compile(r"(?:\w+\.)*[sn]\[?\d+,?\d\]?y(?:\(\w+\))?")  # read with its real part, as n21y with n21x
_LINES_TO_NAMES = 6  # from BEGIN, with room for an option line and remarks


def is_mdif(head: Sequence[str]) -> bool:
    """A BEGIN line, and soon after it a line of column names."""
    starts = (number for number, line in enumerate(head) if re.match(r"(?i)\s*BEGIN\b", line))
    return any(line.lstrip().startswith("%") for start in starts for line in head[start : start + _LINES_TO_NAMES])


@dataclass
class _Block:
    place: int
    names: list[str] = field(default_factory=list)
    options: Options | None = None
    data: NumberLines = field(default_factory=NumberLines)

    @property
    def is_network(self) -> bool:
        return any(map(_ports, self.names))


def _ports(name: str) -> tuple[int, int] | None:
    """The two ports, from a name such as s[2,1](complex) or n21x."""
    ports = re.fullmatch(r"(?:\w+\.)*[sn]\[?(\d+?),?(\d)\]?x?(?:\(\w+\))?", name)
    return (int(ports[1]), int(ports[2])) if ports else None


def _blocks(text: str) -> Iterator[_Block]:
    block = None
    for place, raw in numbered_lines(text):
        line = raw.partition("!")[0].strip().lower()
        if not line or line.startswith("rem"):
            continue
        if line.startswith("begin"):
            block = _Block(place)
        elif block is None:
            continue
        elif line.startswith("end"):
            yield block
            block = None
        elif line[0] == "%":
            block.names += line[1:].split()
        elif line[0] == "#":
            as_in_touchstone = "#" + re.sub(r"\bac\b|[()#]|\bfc\b.*", " ", line)  # from "# AC (GHz S MA R 50 FC 1 0)"
            block.options = option_line(as_in_touchstone) or block.options
        elif block.data.places or block.is_network:
            block.data.add(place, line.split())
    if block:
        raise InputError(f"line {block.place}: BEGIN has no END; the file is cut short (truncated)")


def _is_complex(name: str) -> bool:
    """Such a name stands for two columns."""
    _, _, kind = name.partition("(")
    return kind.rstrip(")") in _COMPLEX


def _options(block: _Block, stated: Stated) -> Options:
    """A block's options. Without their line, the frequency is in Hz, and a complex column is real and imaginary."""
    options = block.options
    if options is None and any(map(_is_complex, block.names)):
        options = Options(stated.unit or "hz", "s", "ri")
    elif options is None and stated.unit and stated.form:
        options = Options(stated.unit, "s", stated.form)
    if options is None or options.parameter != "s":
        raise InputError(f"line {block.place}: the block needs S-parameters, and a line such as '# GHz S MA R 50'")
    return options


def _traces(block: _Block, stated: Stated) -> Parsed:
    *starts, width = accumulate((2 if _is_complex(name) else 1 for name in block.names), initial=0)
    misfit = block.data.misfit(width)
    if misfit:
        raise InputError(f"line {misfit.line}: {misfit.length} values where the column names ask for {width}")
    if not re.match(r"(\w+\.)*(freq|f\b)", block.names[0]):
        raise InputError(f"line {block.place}: the block sweeps {block.names[0][:30]}, not frequency")
    options = _options(block, stated)
    table = block.data.values().reshape(-1, width)
    f_ghz = table[:, 0] * GHZ_PER_UNIT[options.unit]
    traces = {}
    references_ohm = []
    left_out = []
    for name, start in zip(block.names, starts, strict=True):
        ports = _ports(name)
        if name.startswith("portz"):
            references_ohm.append(float(table[0, start]))
        elif ports:
            starts_a_pair = _is_complex(name) or name.partition("(")[0].endswith("x")
            if not starts_a_pair or start + 1 == width:
                raise InputError(f"line {block.place}: {name} must be complex, or a pair such as n11x n11y")
            traces[ports] = Trace(f_ghz, combine(options.form, table[:, start], table[:, start + 1]))
        elif start and not _IMAGINARY_PART.fullmatch(name):
            left_out.append(name)
    return Parsed(traces, tuple(left_out_remarks(left_out)), tuple(references_ohm) or options.references_ohm)


def parse_mdif(text: str, stated: Stated) -> Parsed:
    blocks = [block for block in _blocks(text) if block.data.places]
    if not blocks:
        raise InputError("no block names S-parameters, such as S[1,1](complex) or n11x n11y")
    if len(blocks) > 1:
        raise InputError(f"line {blocks[1].place}: a second sweep; export one, for a single value of each variable")
    return _traces(blocks[0], stated)
