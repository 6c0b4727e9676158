"""A verdict in sentences, the same in the summary, the report and the drawing. Each says which part it is true of."""

from wgdesign._design.design import Design
from wgdesign._machining.yields import WANTED_YIELD
from wgdesign._requirements.judge import least_headroom_db
from wgdesign._requirements.requirements import requirements_of
from wgdesign._spec.derived import screw_policy
from wgdesign._spec.model import Spec


def _conditions(spec: Spec) -> str:
    cold, hot = spec.environment.temperature_c
    return f"in {spec.environment.medium} " + (f"from {cold:g} to {hot:g} C" if hot > cold else f"at {cold:g} C")


def _walls(spec: Spec) -> str:
    roughness_um = spec.hardware.roughness_um
    finish = f"{roughness_um:g} um rms rough" if roughness_um else "polished"
    return f"real walls ({spec.hardware.material}, {finish})"


def headline(design: Design) -> str:
    spec, verdict = design.spec, design.verdict
    if not verdict.met:
        return "The spec is NOT met." + " Do not cut this part as it stands." * (spec.part is None)
    if requirements_of(spec).real_walls:
        part = f"with {_walls(spec)}, {_conditions(spec)}"
        if spec.part:
            part = f"at its given dimensions {part}"
        return f"The spec is met in simulation, {part}."
    return (
        f"The spec is met in simulation by an exact part with perfect walls, in {spec.environment.medium} at 20 C, "
        f"with {verdict.margin_db:.2f} dB to spare."
    )


def _real_walls_line(design: Design) -> str:
    spec, verdict = design.spec, design.verdict
    worst = min(verdict.real_limits, key=lambda found: least_headroom_db([found]))
    state = "it still meets the rule" if worst.margin >= 0 else f"it MISSES the rule: its {worst.shortfall}"
    loss_db = max(band.insertion_loss_db for band in verdict.passbands)
    return f"With {_walls(spec)}, {_conditions(spec)}, {state}. It loses up to {loss_db:.2f} dB."


def _yield_line(design: Design) -> str:
    spec, found = design.spec, design.verdict.yields
    if spec.hardware.tolerance_mm == 0:
        return "No yield is given: tolerance_mm is 0, so this is true only of a part cut exactly."
    if found is None:
        return "No yield is given, as the nominal part is far from its spec."
    line = f"Yield at +-{found.tolerance_mm:g} mm: {found.tuned:.1%} +- {found.standard_error:.1%}"
    if design.screws:
        return f"{line} once its {len(design.screws)} screws are set, and {found.as_cut:.1%} as cut."
    if found.tuned >= WANTED_YIELD or spec.part:
        return f"{line} as cut, with no screws."
    if screw_policy(spec) is False:
        return f"{line} as cut. For tuning screws, set screws = true under [hardware]."
    return f"{line} as cut."


def statements(design: Design) -> list[str]:
    """The headline, and what must stand beside it."""
    real = [] if requirements_of(design.spec).real_walls else [_real_walls_line(design)]
    return [headline(design), *real, _yield_line(design)]


def is_sound(design: Design) -> bool:
    """Whether the real part, too, can be expected to work."""
    verdict = design.verdict
    enough = verdict.yields is None or verdict.yields.tuned >= WANTED_YIELD
    return verdict.met and enough and all(found.margin >= 0 for found in verdict.real_limits)


def choice_line(design: Design) -> str | None:
    """What was chosen, and what the next smaller part would give."""
    chosen = next((kind for kind in design.alternatives if kind.chosen), None)
    if chosen is None or not design.verdict.met:
        return None
    line = f"Chosen: {chosen.cavities} cavities and {chosen.screws or 'no'} screws."
    smaller = [kind for kind in design.alternatives if kind.cavities < chosen.cavities]
    if not smaller:
        return f"{line} {'The spec gives the order.' if design.spec.order else 'No smaller part can be built.'}"
    best = max(smaller, key=lambda kind: (kind.cavities, kind.yield_fraction or 0, kind.margin_db))
    if best.shortfall:
        return f"{line} With {best.cavities}, the {best.shortfall}."
    screws = f" with {best.screws} screws" if best.screws else ""
    return f"{line} With {best.cavities}, the yield is {best.yield_fraction or 0:.0%}{screws}."
