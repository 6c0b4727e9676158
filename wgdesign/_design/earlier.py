"""An earlier design under a new spec: whether its layout will do, whether it meets that as it is, and its start."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from wgdesign._body.making import make_block
from wgdesign._common.messages import InputError, Progress
from wgdesign._common.units import Array
from wgdesign._design.ladder.ideal import ladder_of, with_ladder
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import estimate_yield
from wgdesign._design.optimiser.frequency_map import FrequencyMap
from wgdesign._design.result.changes import changes_mm
from wgdesign._design.result.design import Design, Origin, Searched, has_ideal_topology, origin_of, part_for, part_of
from wgdesign._design.result.judging import faults_of, missed_margin, nominal_verdict, wanted_yield_of
from wgdesign._design.search.family import has_own_circuit, notched_bands_ghz
from wgdesign._design.search.restart import Mapped, Start
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.clearance import is_held_by_cutter, is_valid
from wgdesign._layout.fit import short_guides_mm
from wgdesign._layout.fixed import without_symmetry
from wgdesign._layout.layout import CORNER_RADIUS, Kind, Layout, Sized, length_of
from wgdesign._layout.manifold import usual_faces
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Iris, Plan, Role
from wgdesign._layout.planner import as_built, require_fit
from wgdesign._layout.port_guides import port_length_mm
from wgdesign._layout.routes import ISOMETRIES, Isometry, faces_of, reoriented
from wgdesign._spec.derived import envelope_of, filters_of, is_by_order, pole_ports_of, screw_policy
from wgdesign._spec.hardware import Hardware, cutter_radii_mm
from wgdesign._spec.model import Spec, bands_of
from wgdesign.mapping._mapper import Calibrated
from wgdesign.synthesis._aim import Aim, Shape, aim_of
from wgdesign.synthesis._synthesis import circuit_of

_ROUNDING_MM = 2e-4  # of the drawn dimensions

# The numbers below are tuned, and benchmarks/restarts.py measures their effect.
_MOST_SHIFT_UNSCALED = 0.02  # of the centre frequency: lengths and iris widths alone can follow this much
_MOST_ASYMMETRY = 0.02  # of the guide's width: an edit that is smaller is shared with its mirror twin
_MOST_STRETCH = 4.0  # of a band or a gap; beyond this, the earlier response is no guide
_SCREENING_SAMPLES = 60
_DECISIVE_ERRORS = 3


class OtherLayoutError(Exception):
    """The spec needs another layout than the earlier part's. The message is the reason."""


def _isometry(earlier: Design, spec: Spec) -> Isometry:
    """The rotation or reflection that puts each port on its face; the identity if neither spec names faces."""
    plan = part_of(earlier).plan
    faces = envelope_of(spec).faces or usual_faces(spec)
    if len(faces) != len(plan.port_guides):
        raise OtherLayoutError("one is a filter and the other a diplexer")
    if not (spec.port or earlier.spec.port):
        return ISOMETRIES[0]
    for isometry in ISOMETRIES:
        if tuple(isometry(face) for face in faces_of(plan)) == faces:
            return isometry
    raise OtherLayoutError("its ports cannot be turned to the faces that the spec asks for")


def _own_aim(earlier: Design, spec: Spec) -> Aim:
    """The circuit that the spec states, in a form that the earlier plan builds."""
    plan = part_of(earlier).plan
    aim = aim_of(spec)
    had_another_form = earlier.spec.matrix and not has_ideal_topology(earlier)
    for own in [aim, *aim.in_other_forms()] if had_another_form else [aim]:
        with suppress(InputError):
            require_fit(circuit_of(as_built(own, plan), spec.hardware.guide.a_mm, refractive_index=1.0), plan)
            return own
    raise OtherLayoutError("the spec's circuit has other resonators or couplings")


def _kept_aim(aim: Aim, plan: Plan, channel: int, spec: Spec) -> Aim:
    """A channel's earlier aim, where a datasheet leaves the circuit open."""
    bands = len(spec.passbands_ghz)
    cavities = len(plan.resonators_of(channel))
    poles = [cavity for cavity in plan.with_role(Role.POLE) if cavity.channel == channel]
    zeros = len(poles) or (len(aim.zeros) or plan.has_loop)
    if len(aim.passbands_ghz) != bands and aim.shape != Shape.NOTCH:
        raise OtherLayoutError("the spec has another number of passbands")
    if spec.order and cavities != spec.order * bands:
        raise OtherLayoutError(f"the spec asks for order {spec.order}")
    if (spec.all_pole and zeros) or (spec.zeros and zeros != len(spec.zeros)):
        raise OtherLayoutError("the spec asks for other zeros")
    kept = replace(aim, given=None, pole_ports=pole_ports_of(spec))
    if kept.resonator_count != cavities:
        raise OtherLayoutError("it needs the matrix that it was made for")
    return kept


def aims_for(earlier: Design, spec: Spec) -> tuple[Aim, ...]:
    """Each channel's aim for the earlier plan under the spec. Raises OtherLayoutError if there is none."""
    plan = part_of(earlier).plan
    if spec.section != "auto" and plan.section_of(1) not in aim_of(spec, order=1).branch_choices():
        raise OtherLayoutError("the spec asks for another section")
    if has_own_circuit(spec):
        return (_own_aim(earlier, spec),)
    by_channel = zip(origin_of(earlier).aims, plan.channels, filters_of(spec), strict=True)
    return tuple(_kept_aim(aim, plan, channel, own) for aim, channel, own in by_channel)


def _frequency_map(earlier: Spec, spec: Spec, is_notch: bool) -> FrequencyMap:
    """The map from each earlier band edge to its new one. Unlike bands, and a notch's, are only scaled as a whole."""
    if is_notch:
        old_ghz, new_ghz = (float(np.mean(notched_bands_ghz(own) or own.passbands_ghz)) for own in (earlier, spec))
    else:
        old_ghz, new_ghz = earlier.centre_ghz, spec.centre_ghz
    if not is_notch and len(earlier.passbands_ghz) == len(spec.passbands_ghz):
        by_edges = FrequencyMap(bands_of(earlier).edges_ghz, bands_of(spec).edges_ghz)
        if by_edges.greatest_stretch < _MOST_STRETCH:
            return by_edges
    return FrequencyMap(old_ghz * np.array([1, 2]), new_ghz * np.array([1, 2]))


def _mapped_aim(aim: Aim, frequencies: FrequencyMap, scale: float, guide_width_mm: float) -> Aim:
    mapped = aim.with_edges(frequencies(aim.bands.edges_ghz))
    ladder = ladder_of(aim)
    if ladder is None:
        return mapped
    low_ghz, high_ghz = frequencies(np.array(ladder.edges_ghz)).tolist()
    row_width_mm = scale * ladder.row_width_mm
    ladder = replace(ladder, edges_ghz=(low_ghz, high_ghz), row_width_mm=row_width_mm, guide_width_mm=guide_width_mm)
    return with_ladder(mapped, ladder)


def _has_same_guide(one: Hardware, other: Hardware) -> bool:
    return (one.guide.a_mm, one.guide.b_mm) == (other.guide.a_mm, other.guide.b_mm)


def _keeps_its_screws(layout: Layout, spec: Spec) -> bool:
    hardware = spec.hardware
    is_forbidden = hardware.screws is False or (hardware.screws is None and is_by_order(spec))
    threads = {screw.thread.name for screw in layout.screws if not isinstance(screw.owner, Iris)}
    return not is_forbidden and all(hardware.screw_thread in (None, name) for name in threads)


def _with_cutter(layout: Layout, sizes_mm: Array, radius_mm: float) -> Sized:
    if radius_mm != layout.hardware.radius_mm:
        layout = replace(layout, hardware=layout.hardware.model_copy(update={"cutter_radius_mm": radius_mm}))
    return Sized(layout, np.where(layout.of_kind(Kind.RADIUS), radius_mm, sizes_mm))


def _with_suitable_cutter(layout: Layout, sizes_mm: Array, is_scaled: bool) -> Sized:
    """The spec's cutter, or the largest default that passes. An unscaled part keeps its own, if that is as stiff."""
    radii_mm = cutter_radii_mm(layout.hardware)
    own_mm = layout.by_dimension(sizes_mm)[CORNER_RADIUS]
    if layout.hardware.cutter_radius_mm is None and not is_scaled and own_mm >= min(radii_mm):
        return _with_cutter(layout, sizes_mm, own_mm)
    choices = [_with_cutter(layout, sizes_mm, radius_mm) for radius_mm in radii_mm]
    return next((own for own in choices if not is_held_by_cutter(*own)), choices[-1])


def _in_new_hardware(earlier: Part, spec: Spec, isometry: Isometry, scale: float) -> Part:
    """The part turned and scaled, with the spec's guide and cutter. Stock screws cannot be scaled."""
    layout = earlier.layout
    sizes_mm = earlier.sizes_mm
    if isometry != ISOMETRIES[0]:
        layout, sizes_mm = reoriented(layout, sizes_mm, isometry)
    sizes = layout.by_dimension(scale * sizes_mm)
    is_scaled = scale != 1 or not _has_same_guide(layout.hardware, spec.hardware)
    hardware = spec.hardware
    if is_scaled:
        for guide in layout.plan.port_guides:
            to_poles = [own for own in compress(sizes, layout.of_kind(Kind.POSITION)) if guide in own.cavities]
            beyond_poles_mm = max((sizes[own] + hardware.guide.a_mm / 2 for own in to_poles), default=0)
            least_mm = beyond_poles_mm + port_length_mm(bands_of(spec), hardware.guide, layout.plan)
            sizes[length_of(guide)] = max(sizes[length_of(guide)], least_mm)
    screws = layout.screws if _keeps_its_screws(layout, spec) and not is_scaled else ()
    new = Layout(layout.plan, hardware, screws)
    return part_for(spec, *_with_suitable_cutter(new, new.vector(sizes), is_scaled))


def _as_its_plan_says(part: Part) -> Part:
    """A part that is symmetric if its plan is. An edit may have left it otherwise."""
    symmetric_mm = part.layout.symmetrised(part.sizes_mm)
    asymmetry_mm = np.abs(symmetric_mm - part.sizes_mm).max()
    if asymmetry_mm < _ROUNDING_MM:
        return part
    if asymmetry_mm > _MOST_ASYMMETRY * part.hardware.guide.a_mm:
        return part.rebuilt(without_symmetry(part.layout), part.sizes_mm)
    return part.resized(symmetric_mm)


def _has_new_circuit(earlier: Spec, spec: Spec) -> bool:
    """Whether a spec by order states other zeros or another matrix. Its rule alone would not show that."""
    return is_by_order(spec) and not earlier.part and (earlier.zeros, earlier.matrix) != (spec.zeros, spec.matrix)


def start_from(earlier: Design, spec: Spec) -> Start:
    """The earlier part as a start for the spec. Raises OtherLayoutError if its layout will not do."""
    model = part_of(earlier)
    isometry = _isometry(earlier, spec)
    aims = aims_for(earlier, spec)
    frequencies = _frequency_map(earlier.spec, spec, model.plan.is_notch)
    centre_ghz = Aim.spanning(origin_of(earlier).aims).bands.centre_ghz
    scale = centre_ghz / float(frequencies(centre_ghz))
    has_same_guide = _has_same_guide(model.hardware, spec.hardware)
    if has_same_guide and abs(scale - 1) < _MOST_SHIFT_UNSCALED:
        scale = 1.0
    part = _as_its_plan_says(_in_new_hardware(model, spec, isometry, scale))
    mapped_aims = aims
    if not has_own_circuit(spec):
        mapped_aims = tuple(_mapped_aim(aim, frequencies, scale, spec.hardware.guide.a_mm) for aim in aims)
    is_scaled = scale != 1 or not has_same_guide
    has_new_circuit = _has_new_circuit(earlier.spec, spec)
    return Start(
        part,
        mapped_aims if is_scaled else aims,
        Calibrated(part, circuits=(), points=(), squeezed=()),
        Mapped(model, frequencies, scale, is_scaled, mapped_aims),
        stays_near=not (is_scaled or has_new_circuit),
        has_new_circuit=has_new_circuit,
    )


def kept_origin(earlier: Design, spec: Spec, aims: Sequence[Aim]) -> tuple[Origin, Design | None]:
    """The origin of a part that has kept its layout, and its calibrated start if that is still for the same filter."""
    old = earlier.spec
    start = earlier.calibrated
    has_same_bands = old.passbands_ghz == spec.passbands_ghz and _has_same_guide(old.hardware, spec.hardware)
    stated = [(own.return_loss_db, own.zeros, own.matrix) if has_own_circuit(own) else None for own in (old, spec)]
    has_same_faces = _isometry(earlier, spec) == ISOMETRIES[0]
    if start and has_same_bands and has_same_faces and stated[0] == stated[1]:
        part = part_for(spec, replace(part_of(start).layout, hardware=spec.hardware), part_of(start).sizes_mm)
        if is_valid(part.layout, part.sizes_mm):
            origin = origin_of(earlier)._replace(aims=tuple(aims))
            return origin, Design(spec, part, origin)
    return Origin(tuple(aims)), None


def has_no_fault(spec: Spec, part: Part) -> bool:
    return not faults_of(spec, part, make_block(part, envelope_of(spec)))


def _has_its_limits(earlier: Design, spec: Spec, part: Part) -> bool:
    """Whether a part meets all but the yield, with any screws that are asked for, and with any new [margin]."""
    if not is_valid(part.layout, part.sizes_mm) or (screw_policy(spec) is True and not part.layout.screws):
        return False
    has_new_flange = spec.hardware.flange_pattern != earlier.spec.hardware.flange_pattern
    if has_new_flange and short_guides_mm(part.layout, part.sizes_mm):
        return False
    if not (nominal_verdict(spec, part).met and has_no_fault(spec, part)):
        return False
    return spec.margin == earlier.spec.margin or not missed_margin(spec, part)


def as_it_is(earlier: Design, spec: Spec, start: Start, progress: Progress) -> Searched | None:
    """The earlier part with its yield, if it meets the spec with every dimension as it is; None if it does not."""
    old = part_of(earlier)
    if not _has_same_guide(old.hardware, spec.hardware) or _has_new_circuit(earlier.spec, spec):
        return None
    part = _in_new_hardware(old, spec, _isometry(earlier, spec), scale=1.0)
    if part.plan == start.part.plan and np.array_equal(part.sizes_mm, start.part.sizes_mm):
        part = start.part  # so that it is solved only once
    is_whole = len(part.layout.screws) == len(old.layout.screws) and part.pocket.radius_mm == old.pocket.radius_mm
    progress(f"judging the earlier part, {in_words(old.plan)}, by this spec")
    if not (is_whole and _has_its_limits(earlier, spec, part)):
        return None
    wanted_yield = wanted_yield_of(spec)
    if wanted_yield is None:
        return Searched(part, yields=None, stopped=False)
    sampler = Sampler.by_rule(spec, part)
    few = estimate_yield(sampler, spec.hardware.tolerance_mm, _SCREENING_SAMPLES)
    if few.tuned + _DECISIVE_ERRORS * few.standard_error < wanted_yield:
        return None
    yields = estimate_yield(sampler, spec.hardware.tolerance_mm, progress=progress)
    return Searched(part, yields, stopped=False) if yields.tuned >= wanted_yield else None


def provenance(earlier: Design, later: Design, start: Start) -> str:
    """What became of an earlier part whose layout was kept."""
    if start.mapped and start.mapped.is_scaled:
        scale = start.mapped.scale
        sentence = f"The earlier part's layout is kept. Its sizes were scaled by {scale:.4g}, and optimised again."
    else:
        moved_mm = {name: abs(mm) for name, mm in changes_mm(earlier, later).items() if mm}
        sentence = f"The earlier part's layout is kept, and {len(moved_mm)} of its {len(earlier.dimensions_mm)} "
        sentence += "dimensions moved."
        if moved_mm:
            most = max(moved_mm, key=moved_mm.__getitem__)
            sentence += f" The largest change is {moved_mm[most]:.4f} mm, in {most}."
    if len(later.screws) != len(earlier.screws):
        sentence += f" It now has {len(later.screws) or 'no'} screws, and had {len(earlier.screws) or 'none'}."
    return sentence
