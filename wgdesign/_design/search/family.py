"""The layouts that a datasheet may get: a row with branches and poles, two rows, a notch, or larger cavities."""

import math
from collections.abc import Iterator
from itertools import cycle, groupby, product
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._common.modes import PASSBAND_RANGE
from wgdesign._common.units import C_MM_GHZ, LOW, Band, cutoff_ghz, phase_constant
from wgdesign._design.optimiser.equal_ripple import ABOVE, BELOW, IMAGINARY_PAIR, REAL_PAIR, Zeros
from wgdesign._layout.builders import Schematic, with_mode
from wgdesign._layout.flanges import flange_standoff_mm
from wgdesign._layout.nominal import row_width_mm
from wgdesign._layout.plan import Mode, Plan
from wgdesign._layout.planner import POLES_AT_A_PORT, are_poles
from wgdesign._layout.routes import NOTCH_IS_STRAIGHT, routes
from wgdesign._spec.derived import envelope_of, has_overmoded_stopband, is_channel, is_datasheet, pole_ports_of
from wgdesign._spec.matrix import MAX_RESONATORS
from wgdesign._spec.model import Spec, bands_of
from wgdesign._spec.tables import MAX_DATASHEET_ORDER
from wgdesign.synthesis._aim import Aim, Shape, aim_of
from wgdesign.synthesis._circuit import PORTS

_FEWEST_MAINS = 2
_FEWEST_IN_TWO_ROWS = 4  # fewer are no shorter than in one row
_FEWEST_IN_A_NOTCH = 2
_MOST_CAVITIES_PER_BAND = 10  # with several bands
_POLES_AT_A_PORT_WITH_BRANCHES = 1  # on the wall that the nearest branch leaves free
# In a gap the main cavities are quarter-wave inverters. Branches an even number apart then act as one, and add little.
_HOST_PITCHES = (1, 3)
# The real zeros that two rows may have. Those of a pair are equally far out, which takes one cross coupling.
_REAL_ZEROS: tuple[tuple[Zeros, ...], ...] = (
    (),
    ((BELOW,),),
    ((ABOVE,),),
    (REAL_PAIR,),
    ((BELOW,), (BELOW,)),
    ((ABOVE,), (ABOVE,)),
    (REAL_PAIR, REAL_PAIR),
)
_MOST_IMAGINARY_PAIRS = 2

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_MOST_IN_A_NOTCH = 9  # the solver slows down with the length of its guide

_ROOM_FOR_ONE_ROW = 5.0  # free-space wavelengths between two placed ports

# As shares of the centre frequency.
_WIDEST_IN_TWO_ROWS = 0.12
_WIDEST_IN_LARGER_CAVITIES = 0.1  # times their half waves: beyond, their wide irises lose more than the cavities win
_WIDEST_NOTCH = 0.06  # of its stopbands in one gap
_WIDEST_BANDPASS = 0.25  # of the span, where a notch is the alternative
_NOTCHED_SHARE = 0.5  # the most that a notch's stopbands are of its passbands, in width
_REFLECTED_SHARE = 0.7  # of the way from a notch's stopband to the nearer passband

# The least length of a half wave with its wall, in free-space wavelengths. Wide irises shorten it, by the fractional
# bandwidth times the second figure.
_SHORTEST_HALF_WAVE, _SHORTENING = 0.5, 0.6
_NARROWEST_ROW = 0.56  # of two, in free-space wavelengths
_SHORTEST_NOTCH_LINE_RAD = 4.0
_SHORTEST_POLES = (0.8, 0.8, 0.4, 0.4)  # of the guide's width: what each adds. The last two face the first two


class Family(NamedTuple):
    """A kind of layout, whose members differ in size and in their zeros."""

    shape: Shape = Shape.ROW
    half_waves: int = 1

    @property
    def takes_poles(self) -> bool:
        """Larger cavities do not: a pole's iris launches TE20, which their other resonances would pass."""
        return self.shape == Shape.ROW and self.half_waves == 1


ROWS = Family()


def family_of(aim: Aim) -> Family:
    return Family(aim.shape, aim.half_waves)


class Topology(NamedTuple):
    """`mains` bandpass cavities, with poles, and on each of its `hosts` (from 1) a branch with a cavity for every gap.

    Two rows have `cross_zeros` in place of poles. A notch has only `notch_counts`: its cavities for each notched band.
    """

    mains: int
    hosts: tuple[int, ...] = ()
    pole_sides: tuple[int, ...] = ()
    cross_zeros: tuple[Zeros, ...] = ()
    notch_counts: tuple[int, ...] = ()
    family: Family = ROWS

    @property
    def zero_count(self) -> int:
        return len(self.pole_sides) + sum(map(len, self.cross_zeros))

    @property
    def is_plain(self) -> bool:
        """Whether it has neither branches nor zeros."""
        return not (self.hosts or self.zero_count)

    @property
    def is_equal_ripple(self) -> bool:
        """Whether the paper's synthesis gives it: it has one band, or identical sections."""
        return not self.hosts or (len(self.hosts) == self.mains and not self.pole_sides)


def _sections_are_identical(spec: Spec) -> bool:
    """A spec that gives the paper's order, section or zeros gets the paper's layout."""
    return bool(spec.order or spec.zeros or spec.section != "auto")


def has_own_circuit(spec: Spec) -> bool:
    """Whether the spec leaves no layout to choose: it is by order, or has a matrix, or zeros that need two rows."""
    return bool(spec.matrix or not is_datasheet(spec) or not are_poles(spec.zeros))


def notched_bands_ghz(spec: Spec) -> list[Band]:
    """The band that a notch would reflect in each gap that has stopbands; none if the spec is not that of a notch."""
    bands = bands_of(spec)
    stopped_ghz, passed_ghz = (np.ptp(own, axis=1).sum() for own in (bands.stopbands_ghz, bands.passbands_ghz))
    if _sections_are_identical(spec) or is_channel(spec) or stopped_ghz > _NOTCHED_SHARE * passed_ghz:
        return []
    notched = []
    for _, in_gap in groupby(bands.stopbands_ghz, key=lambda band: np.searchsorted(bands.edges_ghz, band[LOW])):
        edges_ghz = np.ravel([*in_gap])
        low_ghz, high_ghz = float(edges_ghz.min()), float(edges_ghz.max())
        bottom_ghz, top_ghz = PASSBAND_RANGE.ghz(spec.hardware.guide.a_mm)
        if high_ghz - low_ghz > _WIDEST_NOTCH * low_ghz or low_ghz < bottom_ghz or high_ghz > top_ghz:
            return []
        transition_ghz = float(np.abs(bands.edges_ghz[:, None] - edges_ghz).min())
        beyond_ghz = _REFLECTED_SHARE * min(transition_ghz, _WIDEST_NOTCH * low_ghz)
        notched.append((round(low_ghz - beyond_ghz, 6), round(high_ghz + beyond_ghz, 6)))
    return notched if _FEWEST_IN_A_NOTCH * len(notched) <= _MOST_IN_A_NOTCH else []


def _limits_delay(spec: Spec) -> bool:
    return bool(spec.group_delay_variation_ns) or any(table.group_delay_variation_ns for table in spec.subband)


def _is_one_band_within(spec: Spec, fraction: float) -> bool:
    """Whether it is a filter on its own, with one passband that is no wider than that share of its centre."""
    return len(spec.passbands_ghz) == 1 and not is_channel(spec) and spec.span_ghz <= fraction * spec.centre_ghz


def families_of(spec: Spec) -> list[Family]:
    """The families to search, the simplest first. Two rows give nothing but a short part or a flat delay."""
    families = []
    may_be_a_notch = bool(notched_bands_ghz(spec))
    must_be_a_notch = may_be_a_notch and spec.span_ghz > _WIDEST_BANDPASS * spec.centre_ghz
    if not must_be_a_notch:
        families.append(ROWS)
    envelope = envelope_of(spec)
    if must_be_a_notch and not envelope.has_opposite_ports:
        raise InputError(NOTCH_IS_STRAIGHT)
    if must_be_a_notch or (may_be_a_notch and not spec.all_pole and envelope.has_opposite_ports):
        families.append(Family(Shape.NOTCH))
    length_mm, _ = envelope.room_mm
    is_between_near_flanges = length_mm < _ROOM_FOR_ONE_ROW * C_MM_GHZ / spec.centre_ghz
    is_limited = length_mm in envelope.most_mm and length_mm < math.inf
    must_be_short = envelope.has_opposite_ports and (is_limited or is_between_near_flanges)
    if (must_be_short or _limits_delay(spec)) and _is_one_band_within(spec, _WIDEST_IN_TWO_ROWS):
        families.append(Family(Shape.TWO_ROWS))
    return families


def _has_clear_stopbands(spec: Spec, half_waves: int) -> bool:
    """Whether the resonances with one half wave more and one fewer fall outside the stopbands."""
    bands = bands_of(spec)
    cutoff = cutoff_ghz(row_width_mm(bands, spec.hardware.guide, half_waves))
    per_half_wave_ghz = math.sqrt(bands.centre_ghz**2 - cutoff**2) / half_waves
    others_ghz = [math.hypot(cutoff, count * per_half_wave_ghz) for count in (half_waves - 1, half_waves + 1)]
    return not any(low <= f_ghz <= high for f_ghz in others_ghz for low, high in bands.stopbands_ghz)


def larger_families_of(spec: Spec) -> list[Family]:
    """The rows of TE102 and of TE103 cavities that the spec's bands allow."""
    if spec.zeros or has_overmoded_stopband(spec):
        return []
    narrow_enough = [count for count in (2, 3) if _is_one_band_within(spec, _WIDEST_IN_LARGER_CAVITIES / count)]
    return [Family(half_waves=count) for count in narrow_enough if _has_clear_stopbands(spec, count)]


def cavity_counts(spec: Spec, family: Family = ROWS) -> range:
    """The sizes from the smallest part that the spec allows to the largest."""
    bands = len(spec.passbands_ghz)
    if family.shape == Shape.NOTCH:
        return range(_FEWEST_IN_A_NOTCH * len(notched_bands_ghz(spec)), _MOST_IN_A_NOTCH + 1)
    if spec.order:
        return range(bands * spec.order, bands * spec.order + 1)
    if bands == 1:
        return range(_FEWEST_MAINS + len(spec.zeros), MAX_DATASHEET_ORDER + 1)
    most = min(MAX_RESONATORS, _MOST_CAVITIES_PER_BAND * bands)
    if _sections_are_identical(spec):
        return range((_FEWEST_MAINS + len(spec.zeros)) * bands, most + 1, bands)
    return range(_FEWEST_MAINS + bands - 1, most + 1)


def smallest_aim(spec: Spec) -> Aim:
    """The paper's response with the fewest cavities that the spec allows."""
    return aim_of(spec, math.ceil(cavity_counts(spec).start / len(spec.passbands_ghz)))


def _evenly_placed(mains: int, count: int) -> set[tuple[int, ...]]:
    """Hosts at each pitch that fits, as near the middle of the row as they can be."""
    placings = set()
    for pitch in _HOST_PITCHES:
        spare = mains - 1 - pitch * (count - 1)
        if spare >= 0:
            placings.add(tuple(1 + spare // 2 + pitch * number for number in range(count)))
    return placings


def without_chosen_poles(spec: Spec, cavities: int) -> Iterator[Topology]:
    """Every topology of that size, but for those that `with_another_pole` leads to."""
    gaps = len(spec.passbands_ghz) - 1
    if gaps == 0:
        given_sides = tuple(ABOVE if zero > 0 else BELOW for zero in spec.zeros)
        if cavities - len(given_sides) >= _FEWEST_MAINS:
            yield Topology(cavities - len(given_sides), pole_sides=given_sides)
        return
    for branches in range(1, cavities // (gaps + 1) + 1):
        mains = cavities - branches * gaps
        if mains >= _FEWEST_MAINS and (branches == mains or not _sections_are_identical(spec)):
            yield from (Topology(mains, hosts) for hosts in sorted(_evenly_placed(mains, branches)))


def may_add_poles(spec: Spec) -> bool:
    return not (spec.zeros or spec.all_pole) and (len(spec.passbands_ghz) == 1 or not _sections_are_identical(spec))


def _stopband_sides(spec: Spec) -> list[int]:
    """The sides of the passbands that have a stopband."""
    stopbands_ghz = np.ravel(bands_of(spec).stopbands_ghz)
    low_ghz, high_ghz = bands_of(spec).outer_edges_ghz
    return [BELOW] * bool(stopbands_ghz.min() < low_ghz) + [ABOVE] * bool(stopbands_ghz.max() > high_ghz)


def with_another_pole(spec: Spec, topology: Topology) -> Iterator[Topology]:
    """The topology with a pole on each side that has a stopband. Poles never outnumber the row."""
    at_each_port = _POLES_AT_A_PORT_WITH_BRANCHES if topology.hosts else POLES_AT_A_PORT
    most = min(at_each_port * len(pole_ports_of(spec)), topology.mains)
    if may_add_poles(spec) and len(topology.pole_sides) < most:
        for side in _stopband_sides(spec):
            yield topology._replace(pole_sides=tuple(sorted((*topology.pole_sides, side))))


def _in_two_rows(spec: Spec, cavities: int) -> Iterator[Topology]:
    """Each choice of zeros that the spec leaves open, with imaginary ones only against a limit on delay."""
    sides = set(_stopband_sides(spec))
    real_choices = [choice for choice in _REAL_ZEROS if all(sides >= set(zeros) for zeros in choice)]
    pair_counts = range(1 + _MOST_IMAGINARY_PAIRS * _limits_delay(spec))
    choices = [(*real, *[IMAGINARY_PAIR] * pairs) for real, pairs in product(real_choices, pair_counts)]
    for choice in choices if may_add_poles(spec) else [()]:
        topology = Topology(cavities, cross_zeros=choice)
        if cavities >= max(_FEWEST_IN_TWO_ROWS, _FEWEST_MAINS + topology.zero_count + len(spec.zeros)):
            yield topology


def _notches(spec: Spec, cavities: int) -> Iterator[Topology]:
    """Each way to share the cavities among the notched bands."""
    bands = len(notched_bands_ghz(spec))
    for counts in product(range(_FEWEST_IN_A_NOTCH, cavities + 1), repeat=bands):
        if sum(counts) == cavities:
            yield Topology(0, notch_counts=counts)


def members_of(family: Family, spec: Spec, cavities: int) -> list[Topology]:
    """The family's topologies of that size, but for those that `with_another_pole` leads to."""
    members = {Shape.ROW: without_chosen_poles, Shape.TWO_ROWS: _in_two_rows, Shape.NOTCH: _notches}[family.shape]
    return [topology._replace(family=family) for topology in members(spec, cavities)]


def least_length_mm(spec: Spec, topology: Topology) -> float:
    """A length from flange to flange that no part of this topology is expected to beat."""
    guide = spec.hardware.guide
    wavelength_mm = C_MM_GHZ / spec.centre_ghz
    length_mm = 2 * flange_standoff_mm(spec.hardware) + sum(_SHORTEST_POLES[: len(topology.pole_sides)]) * guide.a_mm
    if topology.notch_counts:
        notched_ghz = np.mean(notched_bands_ghz(spec), axis=1)
        lines_mm = np.repeat(_SHORTEST_NOTCH_LINE_RAD / phase_constant(notched_ghz, guide.a_mm), topology.notch_counts)
        return length_mm + guide.a_mm + float(lines_mm[:-1].sum())
    if topology.family.shape == Shape.TWO_ROWS:
        return length_mm + 2 * _NARROWEST_ROW * wavelength_mm
    half_wave_mm = _SHORTEST_HALF_WAVE * wavelength_mm * (1 - _SHORTENING * spec.span_ghz / spec.centre_ghz)
    return length_mm + topology.mains * topology.family.half_waves * half_wave_mm


def _row_of(spec: Spec, topology: Topology) -> Plan:
    """A plan of the shape that one row of this topology has."""
    mains = tuple(f"R{number}" for number in range(1, topology.mains + 1))
    gaps = range(len(spec.passbands_ghz) - 1)
    branches = {mains[host - 1]: [[f"B{host}G{gap}" for gap in gaps]] for host in topology.hosts}
    ports = zip(range(len(topology.pole_sides)), cycle(pole_ports_of(spec)))
    poles = {f"Z{number}": PORTS[port] for number, port in ports}
    return with_mode(Schematic(mains, branches, poles).plan(), Mode.of(topology.family.half_waves))


def envelope_usage(spec: Spec, topology: Topology) -> float:
    """How hard it is to fit a part of this topology into the spec's envelope. Above 1, none is expected to fit."""
    envelope = envelope_of(spec)
    if envelope.may_turn_a_row and topology.family.shape == Shape.ROW:
        found = routes(_row_of(spec, topology), envelope, bands_of(spec), spec.hardware)
        return found[0].stretch if found else math.inf
    length_mm, width_mm = envelope.room_mm
    in_a_row = math.ceil(topology.mains / 2) if topology.family.shape == Shape.TWO_ROWS else 2  # a notch has two sides
    least_width_mm = in_a_row * _NARROWEST_ROW * C_MM_GHZ / spec.centre_ghz + spec.hardware.guide.a_mm / 2
    return max(least_length_mm(spec, topology) / length_mm, least_width_mm / width_mm)
