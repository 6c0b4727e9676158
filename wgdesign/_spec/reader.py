"""Reads a spec file, checks that its frequencies suit its guide, and turns whatever is wrong into one message."""

import difflib
import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from wgdesign._common.arguments import as_path, loaded, plain
from wgdesign._common.files import PathLike, read_text
from wgdesign._common.messages import InputError, naming
from wgdesign._common.modes import HIGHEST_STOPBAND, PASSBAND_RANGE, SKIRT_RANGE
from wgdesign._common.units import Band, cutoff_ghz
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide, guides
from wgdesign._spec.derived import is_by_order
from wgdesign._spec.envelope import PortKeys
from wgdesign._spec.flange_keys import OwnFlange, Seal
from wgdesign._spec.hardware import BY_NAME, BY_TABLE, Hardware
from wgdesign._spec.keys import other_keys
from wgdesign._spec.matrix import MatrixKeys
from wgdesign._spec.matrix_file import with_file_read
from wgdesign._spec.model import Environment, Margin, Spec, bands_of
from wgdesign._spec.tables import ChannelKeys, ExistingPart, StopbandKeys, SubbandKeys

_TABLES: dict[str, type[BaseModel]] = {
    "": Spec,
    "hardware": Hardware,
    "environment": Environment,
    "stopband": StopbandKeys,
    "part": ExistingPart,
    "matrix": MatrixKeys,
    "channel": ChannelKeys,
    "subband": SubbandKeys,
    "port": PortKeys,
    "flange": OwnFlange,
    "seal": Seal,
    "margin": Margin,  # last, since its keys are named after those of other tables
}
_HEADINGS = {"port": "[[port]]", "flange": "[hardware.flange]", "seal": "[hardware.seal]"}


def _covers(guide: Guide, band_ghz: Band) -> bool:
    low, high = band_ghz
    return guide.low_ghz <= low and high <= guide.high_ghz


def band_warnings(bands: Bands, guide: Guide) -> Iterator[str]:
    low, high = bands.outer_edges_ghz
    if not _covers(guide, (low, high)):
        yield (
            f"{low:g} to {high:g} GHz is a little outside the nominal {guide.low_ghz:g} to {guide.high_ghz:g} GHz of "
            f"{guide.name}; check that your adapters and calibration kit reach it"
        )
    for low, high in bands.stopbands_ghz:
        if high <= cutoff_ghz(guide.a_mm):
            yield (
                f"the stopband from {low:g} to {high:g} GHz lies wholly below the cut-off of {guide.name}, where "
                "nothing travels, so it asks nothing of the filter; check its unit"
            )


def _require_passbands_in_band(bands: Bands, guide: Guide) -> None:
    low, high = bands.outer_edges_ghz
    bottom, top = PASSBAND_RANGE.ghz(guide.a_mm)
    if low < min(bottom, guide.low_ghz) or high > max(top, guide.high_ghz):
        better = [other.name for other in guides().values() if _covers(other, (low, high))]
        remedy = f'set hardware.waveguide = "{better[0]}"' if better else "no standard guide covers them"
        raise InputError(
            f"passbands_ghz: {low:g} to {high:g} GHz is outside {guide.name}, which carries {guide.low_ghz:g} to "
            f"{guide.high_ghz:g} GHz; {remedy}"
        )


def _require_stopbands_in_band(bands: Bands, guide: Guide) -> None:
    top_ghz = HIGHEST_STOPBAND * cutoff_ghz(guide.a_mm)
    for low, high in bands.stopbands_ghz:
        if high > top_ghz:
            raise InputError(
                f"stopband: {[low, high]} GHz goes beyond {math.floor(1e3 * top_ghz) / 1e3:g} GHz, which is four times "
                f"the cut-off of {guide.name} and as far as the model reaches. Shorten the stopband"
            )


def _require_skirts_in_band(bands: Bands, guide: Guide) -> None:
    low, high = bands.near_ghz
    bottom, top = SKIRT_RANGE.ghz(guide.a_mm)
    if low < bottom or high > top:
        raise InputError(
            f"passbands_ghz: the rejection is judged from {low:.4g} to {high:.4g} GHz, but {guide.name} has a "
            f"single mode only from {bottom:.4g} to {top:.4g} GHz; narrow the span, choose a guide "
            "with the bands nearer its middle, or state the rejection that you need with [[stopband]]"
        )


def require_in_band(spec: Spec) -> None:
    bands = bands_of(spec)
    _require_passbands_in_band(bands, spec.hardware.guide)
    _require_stopbands_in_band(bands, spec.hardware.guide)
    if is_by_order(spec):
        _require_skirts_in_band(bands, spec.hardware.guide)


def _unknown_key(table: str, key: str) -> str:
    allowed = [*_TABLES[table].model_fields, *["file"] * (table == "matrix")]
    for other, model in _TABLES.items():
        if key in model.model_fields or key in other_keys(model.model_fields):
            heading = _HEADINGS.get(other, f"[{other}]")
            return f"belongs under {heading}" if other else "belongs at the top of the file, before any [table]"
    close = difflib.get_close_matches(key.lower(), [*allowed, *other_keys(allowed)], n=1, cutoff=0.5)
    return f"unknown key; did you mean {close[0]}?" if close else f"unknown key; the keys are {', '.join(allowed)}"


def _cause(problem: ErrorDetails, keys: list[str]) -> str:
    typed = repr(problem["input"])[:60]
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        return _unknown_key("".join(keys[-2:-1]), keys[-1])
    if problem["type"] == "missing":
        return "this key is required"
    if keys == ["format_version"]:
        return "this release reads version 1; upgrade wgdesign"
    if problem["type"] == "model_type":
        return "must be a table of keys"
    if problem["type"] == "tuple_type":
        return f"should be a list in square brackets, not {typed}"
    if problem["type"] == "too_long":
        return f"has {problem['ctx']['actual_length']} values, and the limit is {problem['ctx']['max_length']}"
    if problem["type"] == "too_short":
        return f"needs at least {problem['ctx']['min_length']} values, not {typed}"
    if problem["type"] == "value_error":
        return message
    return f"{message.removeprefix('Input ')}, not {typed}"


def _as_typed(spec_keys: Any, location: tuple[int | str, ...]) -> str | None:
    """The key at fault as the user typed it, if that was in another unit."""
    table = spec_keys
    for step in location:
        if isinstance(step, int):  # a single [stopband] table stands for a list of one
            table = table[step] if isinstance(table, list) and step < len(table) else table
        elif isinstance(table, Mapping) and step in table:
            table = table[step]
        elif isinstance(table, Mapping):
            return next((key for key in other_keys([step]) if key in table), None)
    return None


def _place(location: tuple[int | str, ...]) -> list[str]:
    """An error's place as keys, with each of several like tables numbered from 1."""
    place: list[str] = []
    for step in location:
        if isinstance(step, str):
            place.append(step)
        elif place[-1] in ("stopband", "subband", "channel", "port"):
            place[-1] += f" {step + 1}"
    return place


def _explain(error: ValidationError, spec_keys: Any) -> str:
    # A misspelt key also shows as a missing one, and the misspelling is the cause.
    misspelt = [problem for problem in error.errors() if problem["type"] == "extra_forbidden"]
    problem = (misspelt or error.errors())[0]
    location = tuple(step for step in problem["loc"] if step not in (BY_NAME, BY_TABLE))
    keys = [step for step in location if isinstance(step, str)]
    place = _place(location)
    cause = _cause(problem, keys)
    typed_key = _as_typed(spec_keys, location)
    if typed_key:
        return f"{'.'.join([*place[:-1], typed_key])}, read as {keys[-1]}: {cause}"
    return f"{'.'.join(place) or 'spec'}: {cause}"


def spec_from(keys: Any, source: str, folder: Path) -> Spec:
    """The spec, with any file that it names looked for from a folder."""
    keys = plain(keys)
    if isinstance(keys, dict) and "matrix" in keys:
        with naming(f"{source}: matrix"):
            keys["matrix"] = with_file_read(keys["matrix"], folder)
    try:
        return Spec.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error, keys)}") from None


def parse_spec(keys: Mapping[str, Any], source: str = "spec") -> Spec:
    """Make a spec from a mapping.

    Args:
        keys: The keys of a spec file, with tables as nested mappings. numpy numbers and arrays may be values,
            and `matrix` may be an array or a `Synthesis`.
        source: The name that starts any error message.

    Raises:
        InputError: A key is unknown, missing or out of range. The message names it, and what would work.

    Example:
        >>> import wgdesign
        >>> spec = wgdesign.parse_spec({"passbands_ghz": [[9.9, 10.1]], "order": 3, "return_loss_db": 20})
        >>> spec.hardware.guide.name
        'WR-90'
    """
    return spec_from(keys, source, folder=Path())


def _quoted_line(text: str, error: Exception) -> str:
    """The line that a TOML error names, ready to follow its message; empty if it names none."""
    line_number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(line_number[1]) - 1].strip()[:80] if line_number else ""
    return f" in {line!r}" if line else ""


def read_keys(path: PathLike) -> dict[str, Any]:
    """A spec file's keys as they were typed."""
    text = read_text(as_path(path), limit_mb=1, words_matter=True)
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        hint = "text needs straight quotes, and numbers a decimal point and no unit"
        raise InputError(f"{path}: not valid TOML: {error}{_quoted_line(text, error)}; {hint}") from None


def load_spec(path: PathLike) -> Spec:
    """Read a spec file.

    Args:
        path: A TOML file of at most 1 MB.

    Raises:
        InputError: It cannot be read or used. The message names the key, and what would work.

    Example:
        >>> import wgdesign
        >>> wgdesign.load_spec("examples/dual_band.toml").passbands_ghz
        ((8.65, 8.78), (8.82, 8.85))
    """
    return spec_from(read_keys(path), str(path), folder=as_path(path).parent)


def as_spec(spec: Spec | Mapping[str, Any] | PathLike) -> Spec:
    return parse_spec(spec) if isinstance(spec, Mapping) else loaded("spec", spec, Spec, load_spec)
