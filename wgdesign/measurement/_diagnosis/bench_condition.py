"""A sweep taken in one medium and at one temperature, as the part would show it in the design's own.

A part that has grown by g, and is full of a medium of index n, responds at f as the drawn part in vacuum does at
f g n. So the frequency axis changes, and with the temperature so does the walls' loss.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from wgdesign._common.arguments import as_number
from wgdesign._common.messages import InputError
from wgdesign._common.units import Medium
from wgdesign._design.judge.rules import real_requirements_of
from wgdesign._design.result.design import Design, part_of
from wgdesign._spec.derived import channels_of, resistance_of
from wgdesign._spec.environment import growth_of, warmed
from wgdesign._spec.model import COLDEST_C, HOTTEST_C
from wgdesign.measurement._diagnosis.observed import OnTheBench
from wgdesign.measurement._sweeps.reader import FileOptions, Sweep, as_measurement, corrected
from wgdesign.measurement._sweeps.standards import Standards
from wgdesign.measurement._sweeps.sweep import Measurement, on_the_ports, with_the_common_port_first
from wgdesign.solver._loss import DRAWN_AT_C, Condition


@dataclass(frozen=True)
class BenchCondition:
    """What a part was measured in, and what its analyser should therefore read.

    Attributes:
        medium, temperature_c: "air" or "vacuum", and the part's temperature.
        shift_mhz: How far the passbands lie above where they do in the spec's medium at 20 C.
        passbands_ghz: The bands over which the analyser must show the passbands' limits, for the part to meet them
            in the spec's medium and over its temperature range.
    """

    medium: Medium
    temperature_c: float
    shift_mhz: float
    passbands_ghz: tuple[tuple[float, float], ...]


class StatedCondition(NamedTuple):
    """What the user says of the bench. What is None is as the file says, or else air and 20 C."""

    medium: Medium | None = None
    temperature_c: float | None = None

    @classmethod
    def of(cls, measured_in: object, measured_at_c: object) -> StatedCondition:
        medium = temperature_c = None
        if measured_in is not None:
            if str(measured_in).lower() not in list(Medium):
                raise InputError(f"measured_in: must be air or vacuum, not {repr(measured_in)[:40]}")
            medium = Medium(str(measured_in).lower())
        if measured_at_c is not None:
            temperature_c = as_number("measured_at_c", measured_at_c)
            if not COLDEST_C <= temperature_c <= HOTTEST_C:
                raise InputError(f"measured_at_c: must be from {COLDEST_C} to {HOTTEST_C} C, not {temperature_c:g}")
        return cls(medium, temperature_c)


class Moved(NamedTuple):
    """A sweep on the design's own frequency axis."""

    data: Measurement
    taken: OnTheBench
    bench: BenchCondition


def _on_the_bench(drawn: Condition, data: Measurement, stated: StatedCondition) -> Condition:
    noted = StatedCondition.of(data.medium, data.temperature_c)
    temperatures_c = (stated.temperature_c, noted.temperature_c, DRAWN_AT_C)
    temperature_c = next(celsius for celsius in temperatures_c if celsius is not None)
    medium = stated.medium or noted.medium or Medium.AIR
    return replace(drawn, medium=medium, temperature_c=temperature_c, pressure_kpa=data.pressure_kpa)


def _what_to_read(drawn: Condition, measured: Condition, bench: BenchCondition) -> str:
    bands = " and ".join(f"{low:.4f} to {high:.4f}" for low, high in bench.passbands_ghz)
    way = "higher" if bench.shift_mhz > 0 else "lower"
    return (
        f"{measured.note} the part reads {abs(bench.shift_mhz):.2f} MHz {way} than {drawn.note}, so the analyser "
        f"should show the passband limits met from {bands} GHz; every other frequency here has that shift taken off"
    )


def _taken(design: Design, measured: Condition, scale: float, whole: Measurement) -> OnTheBench:
    spec = design.spec
    on_the_bench, cold, hot = (
        warmed(measured.walls, spec.hardware.metal, temperature_c).conductivity_s_per_m
        for temperature_c in (measured.temperature_c, *spec.environment.temperature_c)
    )
    resistivities = (on_the_bench / cold, on_the_bench / hot)
    return OnTheBench(scale, resistance_of(spec, measured.temperature_c), whole, resistivities)


def sweep_for(design: Design, given: Sweep, standards: Standards | None, channel: int | None) -> Measurement:
    """A sweep at the flanges, and on the design's own ports."""
    port_count = len(design.ports)
    data = corrected(as_measurement(given, FileOptions(most_ports=port_count)), standards)
    data = with_the_common_port_first(data, [own.passbands_ghz for own in channels_of(design.spec)])
    return on_the_ports(data, port_count, channel)


def as_drawn(design: Design, data: Measurement, stated: StatedCondition) -> Moved:
    drawn = part_of(design).condition
    measured = _on_the_bench(drawn, data, stated)
    growth = growth_of(design.spec.hardware.metal, measured.temperature_c)
    scale = growth * measured.refractive_index / drawn.refractive_index
    judged_ghz = [limit.judged_ghz for limit in real_requirements_of(design.spec).passbands]
    bench = BenchCondition(
        medium=measured.medium,
        temperature_c=measured.temperature_c,
        shift_mhz=1e3 * design.spec.centre_ghz * (1 / scale - 1),
        passbands_ghz=tuple((low / scale, high / scale) for low, high in judged_ghz),
    )
    remarks = [_what_to_read(drawn, measured, bench)] if scale != 1 else []
    if data.medium not in (None, measured.medium):
        remarks.append(f"the file says that it is in {data.medium}, but was taken to be in {measured.medium} as asked")
    moved = replace(
        data,
        f_ghz=data.f_ghz * scale,
        warnings=(*data.warnings, *remarks),
        medium=drawn.medium,
        temperature_c=drawn.temperature_c,
        pressure_kpa=drawn.pressure_kpa,
    )
    return Moved(moved, _taken(design, measured, scale, moved), bench)
