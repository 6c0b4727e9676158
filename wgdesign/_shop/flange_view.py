"""A flange's holes and their pitches, for the part's drawing and the kit's alike."""

from collections.abc import Sequence

from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._layout.outline import Point
from wgdesign._shop.view import View
from wgdesign._spec.catalogue import Flange


def draw_flange_holes(view: View, flange: Flange, centre: Point, diameters_mm: Sequence[float], edge: int) -> None:
    """They come in fours, each a rectangle's corners. Its pitches stand at the left and at the LOW or HIGH edge."""
    centres = [(centre[X] + across, centre[Y] + up) for across, up in flange.hole_centres_mm]
    for hole in centres:
        for diameter_mm in diameters_mm:
            view.hole(hole, diameter_mm)
    outwards = 1 if edge == HIGH else -1
    for ring in range(len(centres) // 4):
        first = centres[4 * ring]
        opposite = centres[4 * ring + 3]
        nearest = opposite if edge == HIGH else first
        away_mm = outwards * (3 + 6 * ring)
        view.dimension(X, (first[X], opposite[X]), view.y_mm[edge], away_mm, source=nearest[Y])
        view.dimension(Y, (first[Y], opposite[Y]), view.x_mm[LOW], away_mm=-9 + 6 * ring, source=first[X])
