"""What differs between designs: in their specs, and in their dimensions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from wgdesign._design.result.design import Design


def changes_mm(earlier: Design, later: Design) -> dict[str, float]:
    """The later design's size less the earlier one's, for each dimension that both have."""
    old_mm = earlier.dimensions_mm
    return {name: round(mm - old_mm[name], 9) + 0.0 for name, mm in later.dimensions_mm.items() if name in old_mm}


def _dotted(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each value by its dotted key, with like tables numbered from 1."""
    if isinstance(value, Mapping):
        for name, own in value.items():
            yield from _dotted(own, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and isinstance(value[0], Mapping):
        yield from _dotted({str(number): table for number, table in enumerate(value, start=1)}, key)
    elif value not in (None, []):
        yield key, value


def spec_changes(records: Sequence[Mapping[str, Any]]) -> dict[str, tuple[Any, ...]]:
    """Each dotted key on which the specs' records differ, with its value in each, or None where one leaves it out."""
    by_spec = [dict(_dotted(record)) for record in records]
    keys = dict.fromkeys(key for values in by_spec for key in values)
    by_key = {key: tuple(values.get(key) for values in by_spec) for key in keys}
    return {key: values for key, values in by_key.items() if any(value != values[0] for value in values)}
