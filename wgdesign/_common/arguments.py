"""Checks on what a script passes to the public functions. Each raises InputError, naming the argument."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from wgdesign._common.messages import InputError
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
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def _is_number(value: Any) -> bool:
    """Whether a value is a number. To Python, True is an integer, but to a user it is not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def as_number(name: str, value: Any, wanted: str = "a number") -> float:
    value = plain(value)
    if not (_is_number(value) and abs(value) < 1e300):  # refuses NaN, infinity and huge integers
        raise _refusal(name, wanted, value)
    return float(value)


def as_integer(name: str, value: Any) -> int:
    value = plain(value)
    if not (_is_number(value) and value % 1 == 0):
        raise _refusal(name, "a whole number", value)
    return int(value)


def as_frequencies(name: str, value: Any) -> Array:
    """One or more frequencies in GHz. A scikit-rf Frequency, which is in Hz, is converted."""
    try:
        given = value.f / 1e9 if hasattr(value, "f") else value
        f_ghz = np.atleast_1d(np.asarray(given)).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        f_ghz = np.zeros(0)
    is_list = f_ghz.ndim == 1 and len(f_ghz) > 0
    if not (is_list and np.isfinite(f_ghz).all() and (f_ghz > 0).all()):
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


def as_channel(value: object, channel_count: int) -> int | None:
    """A channel's number, counted from 1. `channel_count` is 0 for a filter."""
    if value is None:
        return None
    if not channel_count:
        raise InputError("channel: is only for a diplexer, and this is a filter")
    number = as_integer("channel", value)
    if not 1 <= number <= channel_count:
        raise InputError(f"channel: must be 1 or 2, not {number}; channel k is at port k + 1")
    return number


def as_positive(name: str, value: Any) -> float:
    number = as_number(name, value, "a positive number")
    if number <= 0:
        raise _refusal(name, "a positive number", value)
    return number


def as_instance(name: str, value: Any, kind: type[Wanted]) -> Wanted:
    if not isinstance(value, kind):
        raise _refusal(name, f"a {kind.__name__}", value)
    return value
