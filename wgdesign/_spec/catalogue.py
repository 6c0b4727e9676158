"""The tables of guides, materials and flanges, and forgiving look-up by name."""

import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple, TypeVar

from wgdesign._common.files import packaged_table
from wgdesign._common.units import cutoff_ghz

WR90_A_MM = 22.86
_SPELLINGS = {"aluminum": "aluminium", "al": "aluminium", "cu": "copper", "ug39": "ug39u"}


class Guide(NamedTuple):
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
    name: str
    conductivity_s_per_m: float
    expansion_ppm_per_k: float
    description: str


class Flange(NamedTuple):
    """`side_mm` is along the broad wall. The columns are explained in flanges.csv."""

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

    @property
    def hole_centres_mm(self) -> list[tuple[float, float]]:
        """(along the broad wall, along the narrow wall) from the port's centre."""
        pitches = [(self.pitch_broad_mm, self.pitch_narrow_mm)]
        if self.holes >= 8:
            pitches.append((self.end_pitch_broad_mm, self.end_pitch_narrow_mm))
        centres = [(i * broad / 2, j * narrow / 2) for broad, narrow in pitches for i in (-1, 1) for j in (-1, 1)]
        if self.holes == 10:
            centres += [(0.0, j * self.pitch_narrow_mm / 2) for j in (-1, 1)]
        return centres


class Thread(NamedTuple):
    """A tuning screw's thread, and its lock nut across corners."""

    name: str
    system: str
    diameter_mm: float
    pitch_mm: float
    tap_drill_mm: float
    nut_mm: float


Row = TypeVar("Row", Guide, Material, Flange, Thread)


def _table(kind: type[Row], name: str) -> dict[str, Row]:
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
    """The band is the usual 1.25 to 1.89 times cut-off."""
    cutoff = cutoff_ghz(a_mm)
    return Guide(f"{a_mm:g} x {b_mm:g} mm guide", a_mm, b_mm, round(1.25 * cutoff, 3), round(1.89 * cutoff, 3))


def standard_name(typed: str, names: Iterable[str]) -> str:
    """The listed name that `typed` means, whatever its case, spaces and hyphens."""
    known = {re.sub(r"[\W_]", "", name).lower(): name for name in names}
    bare = re.sub(r"[\W_]", "", typed).lower()
    if (name := known.get(_SPELLINGS.get(bare, bare))) is None:
        raise ValueError(f"{typed!r} is not known; use one of {', '.join(known.values())}")
    return name
