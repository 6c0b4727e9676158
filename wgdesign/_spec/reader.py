"""Reads a spec file, and turns whatever is wrong with it into one message."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from wgdesign._common.arguments import as_path, loaded, plain
from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike, read_text
from wgdesign._spec.existing import ExistingPart
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Environment, Margin, Spec, StopbandKeys

_LIMIT_MB = 1
_TABLES: dict[str, type[BaseModel]] = {
    "": Spec,
    "hardware": Hardware,
    "margin": Margin,
    "environment": Environment,
    "stopband": StopbandKeys,
    "part": ExistingPart,
}


def _unknown_key(table: str, key: str) -> str:
    allowed = list(_TABLES[table].model_fields)
    for other, model in _TABLES.items():
        if key in model.model_fields:
            return f"belongs under [{other}]" if other else "belongs at the top of the file, before any [table]"
    close = difflib.get_close_matches(key.lower(), allowed, n=1, cutoff=0.5)
    return f"unknown key; did you mean {close[0]}?" if close else f"unknown key; the keys are {', '.join(allowed)}"


def _explain(error: ValidationError) -> str:
    # A misspelt key also shows as a missing one, and the misspelling is the cause.
    problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    place = [part for part in problem["loc"] if isinstance(part, str)]
    numbered = [f"stopband {part + 1}" for part in problem["loc"][1:2] if place[0] == "stopband" and type(part) is int]
    cause = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        cause = _unknown_key("".join(place[:-1]), place[-1])
    elif problem["type"] == "missing":
        cause = "this key is required"
    elif place == ["format_version"]:
        cause = "this release reads version 1; upgrade wgdesign"
    elif problem["type"] == "model_type":
        cause = "must be a table of keys"
    elif problem["type"] == "tuple_type":
        cause = f"should be a list in square brackets, not {repr(problem['input'])[:60]}"
    elif problem["type"] != "value_error":
        cause = f"{cause.removeprefix('Input ')}, not {repr(problem['input'])[:60]}"
    return f"{'.'.join(numbered + place[len(numbered) :]) or 'spec'}: {cause}"


def parse_spec(keys: Mapping[str, Any], source: str = "spec") -> Spec:
    """Make a spec from a mapping.

    Args:
        keys: The keys of a spec file, with tables as nested mappings. numpy numbers and arrays may be values.
        source: The name that starts any error message.

    Raises:
        InputError: A key is unknown, missing or out of range. The message names it, and what would work.
    """
    try:
        return Spec.model_validate(plain(keys))
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error)}") from None


def load_spec(path: PathLike) -> Spec:
    """Read a spec file.

    Args:
        path: A TOML file of at most 1 MB.

    Raises:
        InputError: It cannot be read or used. The message names the key, and what would work.
    """
    text = read_text(as_path(path), _LIMIT_MB, words_matter=True)
    try:
        keys = tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
        hint = "text needs straight quotes, and numbers a decimal point and no unit"
        raise InputError(f"{path}: not valid TOML: {error}{f' in {line!r}' if line else ''}; {hint}") from None
    return parse_spec(keys, str(path))


def as_spec(spec: Spec | Mapping[str, Any] | PathLike) -> Spec:
    return parse_spec(spec) if isinstance(spec, Mapping) else loaded("spec", spec, Spec, load_spec)
