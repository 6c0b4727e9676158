"""What a verdict rests on without knowing it. Each has a clause for the headline, and a warning that explains it."""

from collections.abc import Iterator
from typing import NamedTuple

from wgdesign._common.modes import SINGLE_MODE
from wgdesign._common.units import SEA_LEVEL_KPA, Medium, cutoff_ghz
from wgdesign._layout.part import Part
from wgdesign._spec.derived import channels_of, has_overmoded_stopband, has_stopband_beyond_screws
from wgdesign._spec.environment import LEAST_RESISTIVITY_C, beyond_the_table
from wgdesign._spec.model import Spec


class Unknown(NamedTuple):
    proviso: str
    warning: str


def unknowns(spec: Spec, part: Part) -> Iterator[Unknown]:
    guide = spec.hardware.guide
    environment = spec.environment
    if has_overmoded_stopband(spec):
        te20_ghz = SINGLE_MODE.top_ghz(guide.a_mm)
        yield Unknown(
            f"Above {te20_ghz:.2f} GHz it holds only for TE10 going in.",
            f"above {te20_ghz:.2f} GHz the rejection is for TE10 going in at port 1, and counts the power of every "
            "mode that comes out. Other modes may arrive from outside, from a bend, an adapter or the source itself, "
            "and their rejection is not known",
        )
    if has_stopband_beyond_screws(spec) and part.layout.screws:
        te01_ghz = cutoff_ghz(guide.b_mm)
        yield Unknown(
            f"Above {te01_ghz:.2f} GHz the screws make the rejection uncertain.",
            f"above c / 2b, which is {te01_ghz:.2f} GHz, the screws launch modes that vary with height. The model has "
            "none of those, so the rejection there is not known, and is only an estimate: measure it, or set "
            "screws = false",
        )
    powered = [channel for channel in channels_of(spec) if channel.power_w]
    if len(powered) > 1 and environment.medium == Medium.AIR:
        yield Unknown(
            "The power is judged for one channel at a time.",
            "each channel's power is judged with the other off. With both on, their fields add in the manifold and "
            "the cavities beside it",
        )
    if powered and environment.medium == Medium.VACUUM:
        yield Unknown(
            "The power is not judged.",
            "in vacuum there is no air to break down, and multipaction is not checked, so power_w is not judged",
        )
    if (environment.pressure_kpa or 0) > SEA_LEVEL_KPA:
        yield Unknown(
            "It holds only while the guide keeps that pressure.",
            "the part is drawn without seals: its lid's joint, its flanges and any screws must be made to hold "
            f"{environment.pressure_kpa:g} kPa",
        )
    unknown_size = beyond_the_table(spec.hardware.metal, environment.temperature_c)
    if unknown_size:
        yield Unknown("The drift over that range is uncertain.", unknown_size)
    if min(environment.temperature_c) < LEAST_RESISTIVITY_C:
        yield Unknown(
            f"Below {LEAST_RESISTIVITY_C:g} C the loss is an upper estimate.",
            f"below {LEAST_RESISTIVITY_C:g} C the resistivity depends on the metal's purity, and is held at its value "
            "there; the true loss may be less, and a narrow spurious peak higher. The contraction is known to about "
            "4 %, so leave room for that with [margin] frequency_mhz",
        )
