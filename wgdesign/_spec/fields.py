"""What the spec's tables share: strict numbers, and bands in GHz."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ModelWrapValidatorHandler, model_validator

from wgdesign._common.units import Band
from wgdesign._spec.other_units import in_own_units

_HIGHEST_GHZ = 330  # the top of the smallest common guide; a larger number is in another unit

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NotNegative = Annotated[float, Field(strict=True, ge=0)]
NARROWEST_BAND = 1e-5  # relative: far narrower than any cavity's Q allows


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
    if high > _HIGHEST_GHZ:
        unit, per_ghz = _likely_unit(high)
        in_mhz = ", or end the key in mhz" if unit == "MHz" else ""
        raise ValueError(f"{high:g} looks like {unit}; the unit is GHz, so write {high / per_ghz:g}{in_mhz}")
    if high - low < NARROWEST_BAND * high:
        raise ValueError(f"[{low:g}, {high:g}] has no width; give two different edges")
    return low, high
