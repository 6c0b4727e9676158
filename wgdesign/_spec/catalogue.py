"""The tables of guides, materials and flanges, and forgiving look-up by name."""

import math
import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple, TypeVar

from wgdesign._common.files import packaged_table
from wgdesign._common.messages import InputError
from wgdesign._common.units import cutoff_ghz

WR90_A_MM = 22.86
_SPELLINGS = {"aluminum": "aluminium", "al": "aluminium", "cu": "copper", "ug39": "ug39u"}
_USUAL_BAND = (1.25, 1.89)  # of a standard guide, in multiples of cut-off


class Guide(NamedTuple):
    """A rectangular guide.

    Attributes:
        name: Such as "WR-90".
        a_mm, b_mm: Its broad and narrow walls, inside.
        low_ghz, high_ghz: Its recommended band.
    """

    name: str
    a_mm: float
    b_mm: float
    low_ghz: float
    high_ghz: float

    @property
    def scale(self) -> float:
        """Size relative to WR-90, for which the default dimensions are chosen."""
        return self.a_mm / WR90_A_MM


class Material(NamedTuple):
    """A metal for the body and the lid.

    Attributes:
        name, description: As a spec gives it, and as the drawing does.
        conductivity_s_per_m, expansion_ppm_per_k: At 20 C.
        resistivity_per_k: By how much of its value at 20 C the surface's resistivity rises with each kelvin.
        body: The metal under any plating, which sets the contraction when it is very cold.
        density_g_per_cm3: That metal's.
    """

    name: str
    conductivity_s_per_m: float
    expansion_ppm_per_k: float
    description: str
    resistivity_per_k: float
    body: str
    density_g_per_cm3: float = math.nan


class Flange(NamedTuple):
    """A cover flange.

    Attributes:
        name, waveguide: Its designation, and the guide that it is for.
        side_mm, height_mm: Its face, along the broad wall and along the narrow one.
        holes, hole_mm: How many bolt holes it has, which is 4, 8 or 10 in a standard one, and their diameter.
        pitch_broad_mm, pitch_narrow_mm: Between the centres of four of them.
        end_pitch_broad_mm, end_pitch_narrow_mm: The same for the next four, which are beside the narrow walls.
        thread, tap_drill_mm: Of the holes in the part.
        sources, caution: Where the figures come from, and what is in doubt.
        bolt_circle_mm: Of a round flange, whose bolts are on the guide's two axes, with its dowels between them.
        dowel_hole_mm: The diameter of the holes for the mate's dowels; 0 if it has none.
        own_holes_mm, own_dowels_mm: The centres that a spec gives, in place of any pitch or circle.
    """

    name: str
    waveguide: str
    side_mm: float
    hole_mm: float
    pitch_broad_mm: float
    pitch_narrow_mm: float
    thread: str
    tap_drill_mm: float
    height_mm: float
    holes: int
    end_pitch_broad_mm: float
    end_pitch_narrow_mm: float
    sources: str
    caution: str
    bolt_circle_mm: float = 0.0
    dowel_hole_mm: float = 0.0
    own_holes_mm: tuple[tuple[float, float], ...] = ()
    own_dowels_mm: tuple[tuple[float, float], ...] = ()

    @property
    def dowel_centres_mm(self) -> list[tuple[float, float]]:
        """The centres of the holes for dowels, as `hole_centres_mm` gives those for bolts."""
        if not self.bolt_circle_mm:
            return list(self.own_dowels_mm)
        offset_mm = round(self.bolt_circle_mm / 2 / math.sqrt(2), 3)
        return [(i * offset_mm, j * offset_mm) for i in (-1, 1) for j in (-1, 1)]

    @property
    def all_holes_mm(self) -> list[tuple[float, float, float]]:
        """The centre and the diameter of each hole for a bolt, and then of each for a dowel."""
        bolts = [(*centre, self.hole_mm) for centre in self.hole_centres_mm]
        return bolts + [(*centre, self.dowel_hole_mm) for centre in self.dowel_centres_mm]

    @property
    def hole_centres_mm(self) -> list[tuple[float, float]]:
        """The holes' centres from that of the port, along the broad wall and along the narrow one."""
        if self.own_holes_mm:
            return list(self.own_holes_mm)
        if radius_mm := self.bolt_circle_mm / 2:
            return [(-radius_mm, 0.0), (radius_mm, 0.0), (0.0, -radius_mm), (0.0, radius_mm)]
        pitches = [(self.pitch_broad_mm, self.pitch_narrow_mm)]
        if self.holes >= 8:
            pitches.append((self.end_pitch_broad_mm, self.end_pitch_narrow_mm))
        centres = [(i * broad / 2, j * narrow / 2) for broad, narrow in pitches for i in (-1, 1) for j in (-1, 1)]
        if self.holes == 10:
            centres += [(0.0, j * self.pitch_narrow_mm / 2) for j in (-1, 1)]
        return centres


class Thread(NamedTuple):
    """A screw's thread, and its lock nut across corners. Slotted screws are stocked up to `longest_mm`; 0 for none."""

    name: str
    system: str
    diameter_mm: float
    pitch_mm: float
    tap_drill_mm: float
    nut_mm: float
    longest_mm: float

    @property
    def is_stocked(self) -> bool:
        return self.longest_mm > 0


Row = TypeVar("Row", Guide, Material, Flange, Thread)


def _table(kind: type[Row], name: str) -> dict[str, Row]:
    """Each column is read as the type that its field has."""
    types = kind.__annotations__
    return {row["name"]: kind(**{key: types[key](text) for key, text in row.items()}) for row in packaged_table(name)}


@cache
def guides() -> dict[str, Guide]:
    return _table(Guide, "waveguides.csv")


@cache
def materials() -> dict[str, Material]:
    return _table(Material, "materials.csv")


@cache
def flanges() -> dict[str, Flange]:
    return _table(Flange, "flanges.csv")


@cache
def threads() -> dict[str, Thread]:
    return _table(Thread, "threads.csv")


def custom_guide(a_mm: float, b_mm: float) -> Guide:
    low_ghz, high_ghz = (round(multiple * cutoff_ghz(a_mm), 3) for multiple in _USUAL_BAND)
    return Guide(f"{a_mm:g} x {b_mm:g} mm guide", a_mm, b_mm, low_ghz, high_ghz)


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def standard_name(typed: str, names: Iterable[str]) -> str:
    """The listed name that `typed` means, whatever its case, spaces and hyphens."""
    known = {_bare(name): name for name in names}
    meant = _SPELLINGS.get(_bare(typed), _bare(typed))
    if meant not in known:
        raise ValueError(f"{typed!r} is not known; use one of {', '.join(known.values())}")
    return known[meant]


def guide_named(waveguide: object) -> Guide:
    try:
        return guides()[standard_name(str(waveguide), guides())]
    except ValueError as error:
        raise InputError(f"waveguide: {error}") from None
