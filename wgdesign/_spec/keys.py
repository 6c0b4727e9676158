"""What the spec's tables share: strict numbers, bands, and keys in a datasheet's own units.

Any `_ghz` key may be typed as `_mhz`, and any `_mm` key as `_in`.
"""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ModelWrapValidatorHandler, model_validator

from wgdesign._common.units import MM_PER_INCH, Band

_DIGITS = 14  # of a converted value, so that 0.9 in is 22.86 mm to the last bit


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NotNegative = Annotated[float, Field(strict=True, ge=0)]
NARROWEST_BAND = 1e-5  # relative: far narrower than any cavity's Q allows


class OtherUnit(NamedTuple):
    """A key that ends in `typed` stands for the one that ends in `own`, with its numbers times `factor`."""

    typed: str
    own: str
    factor: float


_UNITS = (OtherUnit("mhz", "ghz", 1e-3), OtherUnit("in", "mm", MM_PER_INCH))


def other_keys(own_keys: Collection[str]) -> dict[str, tuple[str, float]]:
    """Every key that may be typed in place of one of these."""
    return {
        key.removesuffix(unit.own) + unit.typed: (key, unit.factor)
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
    """The keys in GHz and mm. Raises ValueError for a value that is given in both units."""
    converted = dict(keys)
    for typed_key, (own_key, factor) in other_keys(own_keys).items():
        if typed_key not in keys:
            continue
        if own_key in keys:
            raise ValueError(f"{own_key} and {typed_key} are the same value in two units; give only one")
        converted[own_key] = _scaled(converted.pop(typed_key), factor)
    return converted


class Keys(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _any_unit(cls, keys: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        return validate(in_own_units(keys, cls.model_fields) if isinstance(keys, Mapping) else keys)


def is_pair(typed: Any) -> bool:
    return isinstance(typed, list | tuple) and len(typed) == 2


def _likely_unit(frequency: float) -> tuple[str, float]:
    """The unit that a number too large for GHz is probably in, and how many of those make a GHz."""
    if frequency > 1e8:
        return "Hz", 1e9
    if frequency > 1e6:
        return "kHz", 1e6
    return "MHz", 1e3


def checked_band(band: Band) -> Band:
    """The two edges in order. Raises ValueError for another unit than GHz, or no width."""
    low, high = sorted(band)
    if high > 330:  # the top of the smallest common guide, so this is in another unit
        unit, per_ghz = _likely_unit(high)
        in_mhz = ", or end the key in mhz" if unit == "MHz" else ""
        raise ValueError(f"{high:g} looks like {unit}; the unit is GHz, so write {high / per_ghz:g}{in_mhz}")
    if high - low < NARROWEST_BAND * high:
        raise ValueError(f"[{low:g}, {high:g}] has no width; give two different edges")
    return low, high
