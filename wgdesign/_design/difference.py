"""Designs side by side."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wgdesign._common.display import views
from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError, Progress, silent
from wgdesign._design.result.changes import changes_mm, spec_changes
from wgdesign._design.result.design import Design
from wgdesign._design.store.reading import as_design
from wgdesign._design.store.record import DESIGN_FILE
from wgdesign._design.store.writing import spec_record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DESIGNS = 50


@dataclass(frozen=True, eq=False)
class Difference:
    """Two or more designs side by side. Made by `diff`.

    Attributes:
        labels, designs: What each is called, and the designs themselves.
    """

    labels: tuple[str, ...]
    designs: tuple[Design, ...]

    @property
    def spec_changes(self) -> Mapping[str, tuple[Any, ...]]:
        """Each dotted spec key that differs, with its value in each design, or None where one leaves it out."""
        every_default = [own.spec.model_dump(mode="json") for own in self.designs]
        as_stored = [spec_record(own.spec) for own in self.designs]
        records = [
            own | {"hardware": own["hardware"] | stored["hardware"]}
            for own, stored in zip(every_default, as_stored, strict=True)
        ]
        return spec_changes(records)

    @property
    def dimension_changes_mm(self) -> Mapping[str, float]:
        """The last design's size less the first one's, for each name that both have."""
        return changes_mm(self.designs[0], self.designs[-1])

    def plot(self, ax: Axes | None = None, **line_style: Any) -> Axes:
        """Plot the responses over each other, as `Design.plot` does one."""
        return views().plot_difference(self, ax, line_style)

    def __repr__(self) -> str:
        return f"<Difference of {len(self.designs)} designs: {', '.join(self.labels)[:120]}>"

    def _repr_html_(self) -> str:
        return views().difference_html(self)


def _label(given: Design | PathLike, number: int) -> str:
    if isinstance(given, Design):
        return f"design {number}"
    path = Path(os.path.abspath(given))  # noqa: PTH100 (a link keeps the name that its user knows)
    return path.parent.name if path.name == DESIGN_FILE else path.name


def distinct(labels: Sequence[str]) -> tuple[str, ...]:
    """The labels, with its place in the list after each one that is repeated."""
    return tuple(f"{label} ({number})" if labels.count(label) > 1 else label for number, label in enumerate(labels, 1))


def diff(designs: Sequence[Design | PathLike], *, progress: Progress = silent) -> Difference:
    """Set designs side by side. Each is judged afresh by its own spec, with any edits to its dimensions.

    Args:
        designs: From 2 to 50 designs, or their folders.
        progress: Receives one line of text at a time.

    Raises:
        InputError: There are too few or too many, or one cannot be read.

    Example:
        >>> import wgdesign
        >>> old = wgdesign.import_part("examples/existing_part.toml")
        >>> new = old.with_dimensions({"R1.length": 14.3})
        >>> round(wgdesign.diff([old, new]).dimension_changes_mm["R1.length"], 3)
        0.01
    """
    if not isinstance(designs, list | tuple) or not 2 <= len(designs) <= MOST_DESIGNS:
        raise InputError(f"designs: give a list of 2 to {MOST_DESIGNS} designs, or of their folders")
    loaded = tuple(as_design(given, "designs") for given in designs)
    labels = distinct([_label(given, number) for number, given in enumerate(designs, start=1)])
    for label, design in zip(labels, loaded, strict=True):
        progress(f"judging {label}")
        design.verdict  # noqa: B018 (it is found on first use, which takes seconds)
    return Difference(labels, loaded)
