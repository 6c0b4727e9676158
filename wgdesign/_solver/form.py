"""What describes one rectangle to the solver: its form, its vector of sizes, and how finely it is resolved."""

from dataclasses import dataclass
from typing import NamedTuple

from wgdesign._solver.pocket import Span

# A vector of sizes is [x size, y size, radius], and then the offset and the width of each opening.
RADIUS = 2


def offset_index(opening: int) -> int:
    return 3 + 2 * opening


def width_index(opening: int) -> int:
    return 4 + 2 * opening


def size_count(openings: int) -> int:
    return 3 + 2 * openings


@dataclass(frozen=True)
class Resolution:
    """Functions per aperture and per corner, least reach of the series, and modes kept (k_mn over k).

    A `lean` reduced model holds the passbands and their skirts, but may misplace a spurious passband.
    """

    aperture_functions: int = 8
    corner_functions: int = 4
    reach: int = 64
    mode_ratio: float = 10.0
    lean: bool = False


class OpeningPlace(NamedTuple):
    """Which wall an opening is in, and which of that wall's corners it reaches."""

    normal: int
    side: int
    span: Span


class Form(NamedTuple):
    """What a rectangle has, apart from its sizes: its openings, and the (x side, y side) of its rounded corners.

    `probes` holds the place of its post, if it has one, in mm from the centre.
    """

    openings: tuple[OpeningPlace, ...]
    corners: tuple[tuple[int, int], ...]
    probes: tuple[tuple[float, float], ...] = ()
