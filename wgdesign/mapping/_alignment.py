"""What two rows of cavities ask of a part's first dimensions, beyond each iris's width and each cavity's length.

An iris couples most at the middle of a lobe. The rows cannot line up at every iris, so the cavities stretch along their
row, and narrow to keep their frequency. Each wish is a linear form that should be zero, times its weight.
"""

from collections.abc import Iterator, Mapping

from wgdesign._common.units import Array
from wgdesign._layout.layout import Layout
from wgdesign._layout.plan import Cavity, Iris

# The numbers below are tuned, and benchmarks/matrices.py measures their effect.
_WEIGHT_OF_SHARED_IRIS = 1.2  # for an iris that is a third of the guide wide; a narrower one has more room to move
_WEIGHT_OF_OTHER_IRIS = 0.8
_NEAREST_NODE = 0.15  # of a half wave: an iris keeps this far from where the field changes sign


def _across(cavity: Cavity, iris: Iris, layout: Layout) -> tuple[Array, Array]:
    """How far an iris's centre is from that of its lobe in a cavity, and the size of that lobe, as linear forms."""
    low, high = layout.walls_of(cavity)[iris.along]
    is_in_side_wall = iris.along == cavity.axis
    lobe = (high - low) / (cavity.mode.half_waves if is_in_side_wall else 1)
    lobe_centre = low + lobe * (0.5 + (iris.lobe_of(cavity) if is_in_side_wall else 0))
    return layout.walls_of(iris)[iris.along].mean(axis=0) - lobe_centre, lobe


def misalignments(layout: Layout, widths_mm: Mapping[Iris, float]) -> Iterator[Array]:
    """The weighted distance of each iris from the middle of each of its two lobes."""
    for iris, width_mm in widths_mm.items():
        weight = _WEIGHT_OF_OTHER_IRIS
        if iris.is_in_shared_wall:
            weight = _WEIGHT_OF_SHARED_IRIS * 3 * width_mm / layout.hardware.guide.a_mm
        for cavity in iris.ends:
            off_centre, _ = _across(cavity, iris, layout)
            yield weight * off_centre


def lobe_clearances(layout: Layout) -> Iterator[Array]:
    """Forms that must not be negative, if each iris of a TE102 cavity is to have the sign of its own lobe."""
    for iris in layout.plan.irises:
        for cavity in iris.ends:
            if cavity.mode.half_waves > 1 and iris.along == cavity.axis:
                off_centre, lobe = _across(cavity, iris, layout)
                yield (0.5 - _NEAREST_NODE) * lobe - off_centre
                yield (0.5 - _NEAREST_NODE) * lobe + off_centre
