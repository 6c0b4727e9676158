"""A verdict in sentences, the same in the summary, the report and the drawing. Each says which part it is true of."""

import math

import numpy as np

from wgdesign._common.units import HIGH, Band, Medium, cutoff_ghz, inside
from wgdesign._design.judge.requirements import headroom_db, least_headroom_db
from wgdesign._design.machining.yields import WANTED_YIELD
from wgdesign._design.result.cautions import SPURIOUS_DB, passbands_above, unknowns
from wgdesign._design.result.design import (
    Alternative,
    Design,
    block_of,
    has_ideal_topology,
    origin_of,
    part_of,
    wide_sweep_of,
)
from wgdesign._design.search.family import cavity_counts, families_of
from wgdesign._layout.routes import faces_of
from wgdesign._spec.derived import channels_of, is_by_order, screw_policy
from wgdesign._spec.hardware import LOWEST_Q_FRACTION, Hardware
from wgdesign._spec.model import Environment, Spec
from wgdesign.solver._loss import roughness_factor
from wgdesign.synthesis._given import in_other_convention

_HUMIDITY_SHIFT = 2e-4  # in the refractive index, from dry air to saturated air at about 35 C


def _conditions(environment: Environment) -> str:
    cold, hot = environment.temperature_c
    temperature = f"from {cold:g} to {hot:g} C" if hot > cold else f"at {cold:g} C"
    altitude = f", up to {environment.altitude_m:g} m" if environment.altitude_m else ""
    pressure = f", sealed at {environment.pressure_kpa:g} kPa absolute" if environment.pressure_kpa else ""
    return f"in {environment.medium} {temperature}{altitude}{pressure}"


def _walls(hardware: Hardware) -> str:
    finish = f"{hardware.roughness_um:g} µm rms rough" if hardware.roughness_um else "polished"
    joint = f", q_fraction {hardware.q_fraction:g}" if hardware.q_fraction < 1 else ""
    return f"real walls ({hardware.material}, {finish}{joint})"


def headline(design: Design) -> str:
    spec = design.spec
    if design.verdict.cut_short:
        return "The spec is NOT met yet. Do not cut this part as it stands."
    if not design.verdict.met:
        return "The spec is NOT met." if spec.part else "The spec is NOT met. Do not cut this part as it stands."
    if is_by_order(spec):
        return (
            f"The spec is met in simulation by an exact part with perfect walls, {part_of(design).condition.note}, "
            f"with {design.verdict.margin_db:.2f} dB to spare."
        )
    given = "at its given dimensions " if spec.part else ""
    return f"The spec is met in simulation, {given}with {_walls(spec.hardware)}, {_conditions(spec.environment)}."


def _real_walls_line(design: Design) -> str:
    worst = min(design.verdict.real_limits, key=headroom_db)
    state = "it still meets the rule" if worst.margin >= 0 else f"it MISSES the rule: its {worst.shortfall}"
    most_loss_db = max(band.insertion_loss_db for band in design.verdict.passbands)
    part = f"With {_walls(design.spec.hardware)}, {_conditions(design.spec.environment)}"
    return f"{part}, {state}. It loses up to {most_loss_db:.2f} dB."


def _yield_line(design: Design) -> str:
    yields = design.verdict.yields
    if design.spec.hardware.tolerance_mm == 0:
        return "No yield is given: tolerance_mm is 0, so this is true only of a part cut exactly."
    if design.verdict.cut_short:
        return "No yield is given, as the part is unfinished."
    if yields is None:
        return "No yield is given, as the nominal part is far from its spec."
    line = f"Yield at ±{yields.tolerance_mm:g} mm: {yields.tuned:.1%} ± {yields.standard_error:.1%}"
    if design.screws:
        return f"{line} once its {len(design.screws)} screws are set, and {yields.as_cut:.1%} as cut."
    if yields.tuned >= WANTED_YIELD or design.spec.part:
        return f"{line} as cut, with no screws."
    return f"{line} as cut."


def _shops_lines(design: Design) -> list[str]:
    yields = design.verdict.yields
    if yields is None:
        return []
    return [
        f"The yield is {yields.independent.tuned:.1%} if every dimension errs on its own, and "
        f"{yields.common.tuned:.1%} if one error is common to the whole pocket."
    ]


def _screws_advice(design: Design) -> list[str]:
    yields = design.verdict.yields
    is_low = yields is not None and yields.tuned < WANTED_YIELD
    if is_low and screw_policy(design.spec) is False and not (design.screws or design.spec.part):
        return ["For tuning screws, set screws = true under [hardware]."]
    return []


def _finish_advice(design: Design) -> list[str]:
    needed_um = design.verdict.needed_roughness_um
    if needed_um is None:
        return []
    walls = part_of(design).condition.walls
    factor = roughness_factor(1e-3 * walls.roughness_um / walls.skin_depth_mm(design.spec.centre_ghz))
    gain = "have its yield" if least_headroom_db(design.verdict.limits) >= 0 else "meet its limits"
    return [
        f"The finish stands in the way: {walls.roughness_um:g} µm rms multiplies the walls' resistance by "
        f"{factor:.1f}. With roughness_um = {needed_um:g}, this part would {gain}."
    ]


def _q_line(design: Design) -> str:
    verdict = design.verdict
    line = f"The unloaded Q is {verdict.unloaded_q:,.0f}, with a q_fraction of {design.spec.hardware.q_fraction:g}."
    if verdict.least_q_fraction is None:
        return f"{line} No q_fraction lets this part meet its limits."
    if verdict.least_q_fraction == LOWEST_Q_FRACTION:
        why = "its rule is for perfect walls" if is_by_order(design.spec) else "loss breaks no limit"
        return f"{line} It passes down to the least q_fraction that is modelled, {LOWEST_Q_FRACTION:g}, since {why}."
    return f"{line} The least q_fraction at which the part as drawn meets its limits is {verdict.least_q_fraction:g}."


def _humidity_lines(spec: Spec) -> list[str]:
    if spec.hardware.metal.body != "invar" or spec.environment.medium != Medium.AIR:
        return []
    shift_mhz = 1e3 * _HUMIDITY_SHIFT * spec.centre_ghz
    kelvin = 1e6 * _HUMIDITY_SHIFT / spec.hardware.metal.expansion_ppm_per_k
    return [
        f"Humidity can move the band by up to {_HUMIDITY_SHIFT:.2%}, or {shift_mhz:.2g} MHz, which is as much as Invar "
        f"drifts in {kelvin:.0f} K. That is not judged: keep the guide dry, or give a [margin] frequency_mhz."
    ]


def other_topology_lines(design: Design) -> list[str]:
    if design.spec.matrix is None or has_ideal_topology(design):
        return []
    return [
        "This part does NOT have the matrix's topology. It has the same response, but its cavities are not its rows."
    ]


def _zeros_lines(design: Design) -> list[str]:
    """The frequencies of a matrix's zeros. With one band, nothing else shows a wrong sign convention."""
    given = origin_of(design).aims[0].given
    if given is None or not len(given.notches_ghz):
        return []
    places = ", ".join(f"{f_ghz:.5g}" for f_ghz in given.notches_ghz)
    line = f"The matrix has {'a zero' if len(given.notches_ghz) == 1 else 'zeros'} at {places} GHz."
    if not np.allclose(given.notches_ghz, in_other_convention(given).notches_ghz, rtol=1e-4):
        line += " If you expected the mirror image, it has the other sign convention: change the sign of every entry."
    return [line]


def _band_text(band_ghz: Band) -> str:
    low, high = (f"{edge:.2f}" for edge in band_ghz)
    return low if low == high else f"{low} to {high}"


def spurious_line(design: Design) -> str:
    """Where the part passes again above its passbands."""
    if part_of(design).plan.is_notch:
        return "A notch has no skirts: it passes most of what lies outside its stopbands, harmonics included."
    sweep = wide_sweep_of(design)
    top_ghz = sweep.f_ghz[-1]
    bands_ghz = passbands_above(sweep, design.spec.passbands_ghz[-1][HIGH])
    if bands_ghz is None:
        return f"The upper skirt runs into the spurious passbands: it never falls by {SPURIOUS_DB:g} dB."
    if bands_ghz:
        first, *others = bands_ghz
        least_db = sweep.every_mode_db[inside(sweep.f_ghz, first)].min()
        line = (
            f"The first spurious passband is at {_band_text(first)} GHz, where as little as {least_db:.1f} dB is lost."
        )
        if others:
            line += f" The next is at {_band_text(others[0])} GHz."
    else:
        line = f"There is no spurious passband up to {top_ghz:.2f} GHz: the attenuation stays over {SPURIOUS_DB:g} dB."
    if design.screws:
        line += f" Above {cutoff_ghz(design.spec.hardware.guide.b_mm):.2f} GHz the screws may add others."
    return line


def size_line(design: Design) -> str:
    """The size and the mass of body and lid, and where the ports are if the spec says anything of that."""
    size = " x ".join(f"{size_mm:.1f}" for size_mm in block_of(design).size_mm)
    line = f"Body and lid are {size} mm, and weigh {design.verdict.mass_g:,.0f} g."
    if not design.spec.port:
        return line
    first, *others = faces_of(part_of(design).plan)
    line += f" Port 1 is on the {first.name} face."
    for number, (port, face) in enumerate(zip(design.ports[1:], others, strict=True), start=2):
        x_mm, y_mm, _ = np.subtract(port.centre_mm, design.ports[0].centre_mm)
        line += f" Port {number} is on the {face.name} face, at [{x_mm:z.2f}, {y_mm:z.2f}] mm from it."
    return line


def results(design: Design) -> list[str]:
    """The headline, and what must stand beside it."""
    real_walls = [_real_walls_line(design)] if is_by_order(design.spec) else []
    return [headline(design), *real_walls, _yield_line(design), *_shops_lines(design)]


def statements(design: Design) -> list[str]:
    """The results, what they rest on without knowing it, and what the designer can do about them."""
    first, *rest = results(design)
    provisos = [unknown.proviso for unknown in unknowns(design.spec, part_of(design))] if design.verdict.met else []
    advice = [*_finish_advice(design), *_screws_advice(design)]
    advice += [_q_line(design), *_humidity_lines(design.spec)]
    return [" ".join([first, *provisos]), *rest, *_zeros_lines(design), *advice]


def _reason_not_to_cut(design: Design) -> str | None:
    verdict = design.verdict
    yields = verdict.yields
    if not verdict.met:
        return "DOES NOT MEET ITS SPEC: DO NOT CUT"
    if yields and yields.tuned < WANTED_YIELD:
        share = f"{math.floor(100 * yields.tuned)} % of parts within ±{yields.tolerance_mm:g} meet the spec"
        even_tuned = ", even when tuned" if design.screws else ""
        return f"NOT EXPECTED TO WORK: {share}{even_tuned}. ASK BEFORE CUTTING"
    if not all(limit.margin >= 0 for limit in verdict.real_limits):
        return "NOT EXPECTED TO WORK: with real walls it misses its spec. ASK BEFORE CUTTING"
    return None


def is_sound(design: Design) -> bool:
    """Whether the real part, too, can be expected to work."""
    return _reason_not_to_cut(design) is None


def short_verdict(design: Design) -> str:
    """The verdict in a line, for a banner that has the `statements` below it."""
    yields = design.verdict.yields
    if not design.verdict.met:
        return headline(design)
    if not is_sound(design):
        by = "by an exact part with perfect walls" if is_by_order(design.spec) else "at the given dimensions"
        return f"The spec is met {by}, but a machined part is NOT expected to meet it."
    conditions = []
    if design.spec.hardware.tolerance_mm == 0:
        conditions.append("by an exact part")
    if yields and yields.as_cut < WANTED_YIELD:
        conditions.append("once the screws are set")
    if any(unknowns(design.spec, part_of(design))):
        conditions.append("with the provisos below")
    return ", ".join(["The spec is met in simulation", *conditions]) + "."


def shop_warning(design: Design) -> str | None:
    """What whoever cuts the part must know first, if it cannot be expected to work as it comes off the machine."""
    yields = design.verdict.yields
    if is_sound(design) and yields and yields.as_cut < WANTED_YIELD:
        return "MUST BE TUNED AFTER CUTTING: its screws have to be set on a network analyser"
    return _reason_not_to_cut(design)


def _why_none_smaller(design: Design, chosen: Alternative) -> str:
    if design.spec.matrix:
        return "The matrix gives the order."
    if all(channel.order for channel in channels_of(design.spec)):
        return "The spec gives the order."
    if design.spec.fixed:
        return "The layout was first chosen without the fixed dimensions."
    if design.spec.channel:
        return "Each channel was first chosen as a filter on its own."
    if chosen.cavities == min(cavity_counts(design.spec, family).start for family in families_of(design.spec)):
        return "No smaller part has a layout."
    return "No smaller part was tried."


def choice_line(design: Design) -> str | None:
    """What was chosen, and what the next smaller part would give."""
    chosen = next((part for part in design.alternatives if part.chosen), None)
    if chosen is None or not design.verdict.met:
        return None
    line = f"Chosen: {chosen.cavities} cavities and {chosen.screws or 'no'} screws."
    smaller = [part for part in design.alternatives if part.cavities < chosen.cavities]
    if not smaller:
        return f"{line} {_why_none_smaller(design, chosen)}"
    best = max(smaller, key=lambda part: (part.cavities, part.yield_fraction or 0, part.margin_db))
    if best.shortfall:
        return f"{line} In the best that was tried with {best.cavities}, the {best.shortfall}."
    if best.yield_fraction is None:
        return f"{line} With {best.cavities}, no part was found that has margin enough for the tolerance."
    screws = f" with {best.screws} screws" if best.screws else ""
    return f"{line} In the best that was tried with {best.cavities}, the yield is {best.yield_fraction:.0%}{screws}."
