"""The spec's `[fixed]` table: dimensions that optimising must leave at given values."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

_MOST_FIXED = 1000
_LARGEST_MM = 1e5


def entries_of(table: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """Each name with its value. Without quotes, TOML reads R2.width as a table R2 with the key width."""
    entries = []
    for key, value in table.items():
        if isinstance(value, Mapping):
            entries += [(f"{key}.{kind}", size_mm) for kind, size_mm in value.items()]
        else:
            entries.append((str(key), value))
    return entries


def standard_case(name: str) -> str:
    """A dimension's name as designs spell it, such as "R1-R2.width" or "corner.radius"."""
    owner, dot, kind = name.replace(" ", "").lower().partition(".")
    return (owner if owner == "corner" else owner.upper()) + dot + kind


def _as_pairs(typed: Any) -> tuple[tuple[str, float], ...]:
    if isinstance(typed, list | tuple) and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in typed):
        typed = {str(name): size_mm for name, size_mm in typed}  # as a Spec holds them
    if not isinstance(typed, Mapping):
        raise ValueError('must be a table of dimensions in mm, such as "R2.width" = 23.2')
    entries = entries_of(typed)
    if len(entries) > _MOST_FIXED:
        raise ValueError(f"has {len(entries)} dimensions, and the limit is {_MOST_FIXED}")
    sizes_mm: dict[str, float] = {}
    for name, size_mm in entries:
        if "." not in name:
            raise ValueError(
                f"{name[:40]} is no dimension, whose names are like R2.width; any other key belongs above [fixed]"
            )
        if isinstance(size_mm, bool) or not isinstance(size_mm, int | float) or not abs(size_mm) < _LARGEST_MM:
            raise ValueError(f"{name[:40]} must be a number of mm, not {repr(size_mm)[:40]}")
        if standard_case(name) in sizes_mm:
            raise ValueError(f"{name[:40]} is given twice; keep one")
        sizes_mm[standard_case(name)] = float(size_mm)
    return tuple(sorted(sizes_mm.items()))


FixedSizes = Annotated[tuple[tuple[str, float], ...], BeforeValidator(_as_pairs), PlainSerializer(dict)]
