"""The spec's `[part]` table: an inline iris filter that a user already owns."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from wgdesign._spec.keys import Keys, Number, Positive, in_own_units


class ExistingPart(Keys):
    """The `[part]` table. Sizes are in mm, from port 1 to port 2.

    Attributes:
        iris_widths_mm, iris_thickness_mm: One for each iris.
        cavity_lengths_mm: One for each cavity, between the irises' faces.
        iris_offsets_mm: From the guide's axis; None for centred irises.
        cavity_widths_mm: None for the guide's own width.
    """

    iris_widths_mm: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=41)]
    iris_thickness_mm: tuple[Positive, ...]
    cavity_lengths_mm: tuple[Positive, ...]
    iris_offsets_mm: tuple[Number, ...] | None = None
    cavity_widths_mm: tuple[Positive, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_thickness(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        keys = in_own_units(keys, cls.model_fields)
        widths = keys.get("iris_widths_mm")
        thickness = keys.get("iris_thickness_mm")
        if isinstance(widths, list | tuple) and isinstance(thickness, int | float):
            return {**keys, "iris_thickness_mm": [thickness] * len(widths)}
        return keys

    @model_validator(mode="after")
    def _counts(self) -> Self:
        irises = len(self.iris_widths_mm)
        for key, sizes in self:
            needed = irises - 1 if key.startswith("cavity") else irises
            if sizes is not None and len(sizes) != needed:
                raise ValueError(f"{key} has {len(sizes)} values, and {irises} irises need {needed}")
        return self
