"""What the spec's tables share: strict numbers, and bands in GHz."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from wgdesign._common.units import Band

_HIGHEST_GHZ = 330

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NotNegative = Annotated[float, Field(strict=True, ge=0)]


class Keys(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def checked_band(band: Band) -> Band:
    """The two edges in order. Raises ValueError for another unit than GHz, or no width."""
    low, high = min(band), max(band)
    if high > _HIGHEST_GHZ:
        unit, factor = ("Hz", 1e9) if high > 1e8 else ("kHz", 1e6) if high > 1e6 else ("MHz", 1e3)
        raise ValueError(f"{high:g} looks like {unit}; the unit is GHz, so write {high / factor:g}")
    if high - low < 1e-5 * high:
        raise ValueError(f"[{low:g}, {high:g}] has no width; give two different edges")
    return low, high
