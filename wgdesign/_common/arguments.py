"""Checks on what a script passes to the public functions. Each raises InputError, naming the argument."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.units import Array

Wanted = TypeVar("Wanted")


def _refusal(name: str, wanted: str, value: object) -> InputError:
    return InputError(f"{name}: must be {wanted}, not {repr(value)[:40]}")


def plain(value: Any) -> Any:
    """The same value, with Python's numbers and lists in place of numpy's."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def as_number(name: str, value: Any, wanted: str = "a number") -> float:
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise _refusal(name, wanted, value)
    return float(value)


def as_integer(name: str, value: Any) -> int:
    value = plain(value)
    if isinstance(value, bool) or not (isinstance(value, int) or (isinstance(value, float) and value % 1 == 0)):
        raise _refusal(name, "a whole number", value)
    return int(value)


def as_frequencies(name: str, value: Any) -> Array:
    """One or more frequencies in GHz. A scikit-rf Frequency, which is in Hz, is converted."""
    try:
        f_ghz = np.atleast_1d(np.asarray(value.f / 1e9 if hasattr(value, "f") else value))
        f_ghz = f_ghz.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        f_ghz = np.zeros(0)
    if f_ghz.ndim != 1 or not len(f_ghz) or not (np.isfinite(f_ghz) & (f_ghz > 0)).all():
        raise _refusal(name, "one or more frequencies in GHz", value)
    return f_ghz


def as_path(value: Any, name: str = "path") -> Path:
    if not isinstance(value, str | bytes | os.PathLike) or "\0" in os.fsdecode(value):
        raise _refusal(name, "a path", value)
    return Path(os.fsdecode(value))


def loaded(name: str, value: Any, kind: type[Wanted], load: Callable[[Path], Wanted]) -> Wanted:
    """The value itself if it is of that kind, and what `load` makes of it if it is a path."""
    if isinstance(value, kind):
        return value
    if isinstance(value, str | bytes | os.PathLike):
        return load(as_path(value, name))
    raise _refusal(name, f"a {kind.__name__} or a path", value)
