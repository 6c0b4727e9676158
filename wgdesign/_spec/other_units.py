"""Keys in a datasheet's own units: `_mhz` for any `_ghz` key, and `_in` for any `_mm` key."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from wgdesign._common.units import MM_PER_INCH

_DIGITS = 14  # of a converted value, so that 0.9 in is 22.86 mm to the last bit


class OtherUnit(NamedTuple):
    """A key that ends in `typed` stands for the one that ends in `own`, with its numbers times `factor`."""

    typed: str
    own: str
    factor: float


_UNITS = (OtherUnit("mhz", "ghz", 1e-3), OtherUnit("in", "mm", MM_PER_INCH))


class OtherKey(NamedTuple):
    own_key: str
    factor: float


def other_keys(own_keys: Collection[str]) -> dict[str, OtherKey]:
    """Every key that may be typed in place of one of these."""
    return {
        key.removesuffix(unit.own) + unit.typed: OtherKey(key, unit.factor)
        for key in own_keys
        for unit in _UNITS
        if key.split("_")[-1] == unit.own
    }


def _scaled(typed: Any, factor: float) -> Any:
    """Whatever is no number is left for the key's own check to refuse."""
    if isinstance(typed, list | tuple):
        return [_scaled(item, factor) for item in typed]
    if isinstance(typed, bool) or not isinstance(typed, int | float):
        return typed
    try:
        return float(f"{typed * factor:.{_DIGITS}g}")
    except OverflowError:
        return typed


def in_own_units(keys: Mapping[str, Any], own_keys: Collection[str]) -> dict[str, Any]:
    """Raises ValueError for a value that is given in both units."""
    converted = dict(keys)
    for typed_key, (own_key, factor) in other_keys(own_keys).items():
        if typed_key not in keys:
            continue
        if own_key in keys:
            raise ValueError(f"{own_key} and {typed_key} are the same value in two units; give only one")
        converted[own_key] = _scaled(converted.pop(typed_key), factor)
    return converted
