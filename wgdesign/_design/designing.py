"""From a spec to a design, and the calibration that it starts from."""

import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from wgdesign._body.faces import require_sound_face
from wgdesign._common.arguments import as_number, as_path
from wgdesign._common.files import PathLike, write_text
from wgdesign._common.messages import InputError, Progress, naming, silent
from wgdesign._design.chosen import calibrated_design, searched_design
from wgdesign._design.optimiser.approach import starts_with_largest_cutter
from wgdesign._design.redesigning import from_earlier
from wgdesign._design.result.design import Design, Origin, part_for
from wgdesign._design.search.advice import other_form_note, without_a_layout
from wgdesign._design.search.family import has_own_circuit, smallest_aim
from wgdesign._design.search.pairing import channel_filters
from wgdesign._design.search.restart import search_kind
from wgdesign._design.search.shortlist import first_aim
from wgdesign._design.store.reading import as_design
from wgdesign._layout.builders import Schematic
from wgdesign._layout.clearance import require_valid
from wgdesign._layout.fit import require_consistent
from wgdesign._layout.fixed import require_known_kinds, with_fixed_sizes
from wgdesign._layout.layout import Layout
from wgdesign._layout.manifold import usual_faces
from wgdesign._layout.nominal import existing_sizes
from wgdesign._layout.planner import require_buildable
from wgdesign._processes import one_thread
from wgdesign._spec.catalogue import guide_named
from wgdesign._spec.derived import envelope_of, filters_of
from wgdesign._spec.environment import beyond_the_table
from wgdesign._spec.model import Spec, bands_of
from wgdesign._spec.reader import as_spec, require_in_band
from wgdesign.mapping._curve_files import calibration_files
from wgdesign.mapping._curves import CurveKind
from wgdesign.mapping._mapper import Calibrated, Mapper, joined_start
from wgdesign.synthesis._aim import Aim, aim_of_existing_part
from wgdesign.synthesis._given import require_in_passbands


def _require_known_metal(spec: Spec) -> None:
    cause = beyond_the_table(spec.hardware.metal, spec.environment.temperature_c)
    if cause:
        raise InputError(f"environment.temperature_c: {cause}")


def _require_consistent_envelope(spec: Spec) -> None:
    envelope = envelope_of(spec)
    if envelope.may_turn_a_row:
        require_consistent(envelope._replace(faces=envelope.faces or usual_faces(spec)), spec.hardware)


def _start_in_any_form(mapper: Mapper, aim: Aim) -> tuple[Calibrated, list[str]]:
    """The start for an aim, and a note if that is a matrix which needs another topology."""
    try:
        return starts_with_largest_cutter(mapper, aim)[0], []
    except InputError as refusal:
        for other in aim.in_other_forms():
            assert other.given
            with suppress(InputError):
                return starts_with_largest_cutter(mapper, other)[0], [other_form_note(other.given, refusal)]
        raise (without_a_layout(refusal) if aim.given else refusal) from None


def _unoptimised(spec: Spec, mapper: Mapper) -> Design:
    aims = []
    starts = []
    notes = []
    for own in channel_filters(spec):
        aims.append(first_aim(own))
        start, own_notes = _start_in_any_form(mapper.for_channel(own), aims[-1])
        starts.append(start)
        notes += own_notes
    whole = joined_start(mapper, starts)
    if spec.fixed:
        whole = whole._replace(
            part=whole.part.rebuilt(*with_fixed_sizes(whole.part.layout, whole.part.sizes_mm, spec.fixed))
        )
    calibrated = calibrated_design(spec, aims, whole, mapper.curves)
    return replace(calibrated, notes=(*notes, *calibrated.notes))


def require_limits(time_limit_s: float, cores: int) -> float:
    """The time limit in seconds, once it and the number of cores have been checked."""
    limit_s = np.inf if time_limit_s == np.inf else as_number("time_limit_s", time_limit_s)
    if limit_s < 0:
        raise InputError("time_limit_s: must be a number of seconds, zero or more")
    if type(cores) is not int or cores < 1:
        raise InputError("cores: must be a whole number, 1 or more")
    return limit_s


def design(
    spec: Spec | PathLike,
    *,
    start: Design | PathLike | None = None,
    tune: bool = True,
    time_limit_s: float = 300.0,
    calibration: PathLike | None = None,
    progress: Progress = silent,
    cores: int = 1,
) -> Design:
    """Design a part. Check `verdict.met`: a miss, the time limit and Ctrl-C all return the best design found.

    Args:
        spec: A spec, or its file.
        start: An earlier design, or its folder. If its part meets the spec, that is the result. If not, the part keeps
            its layout and moves as little as will do. Only if that fails is there a new search, as `provenance` says.
        tune: False stops at the dimensions that the calibration curves give, without optimising them.
        time_limit_s: Seconds of optimising.
        calibration: A folder of curves to use in place of the stored ones.
        progress: Receives one line of text at a time.
        cores: How many layouts of a datasheet to try at once, which changes only the time. More than one starts
            processes, so the calling script needs the usual `if __name__ == "__main__":`.

    Raises:
        InputError: The spec cannot be built; the message says what could.

    Example:
        >>> import wgdesign
        >>> design = wgdesign.design("examples/dual_band.toml")
        >>> design.verdict.met
        True
        >>> design.with_dimensions({"R3.length": design.dimensions_mm["R3.length"] + 0.2}).verdict.met
        False
    """
    spec = as_spec(spec)
    limit_s = require_limits(time_limit_s, cores)
    if spec.part:
        raise InputError(
            "part: this spec describes a filter that exists already; use `wgdesign import`. To optimise it, give "
            "`design --from` the imported folder, and a spec with an order or stopbands in place of the [part]"
        )
    if start is not None and not tune:
        raise InputError("--no-tune takes its dimensions from the curves, so it cannot start from an earlier part")
    earlier = None if start is None else as_design(start, "start")
    require_known_kinds(spec.fixed)
    require_in_band(spec)
    _require_known_metal(spec)
    require_in_passbands(spec)
    require_sound_face(spec.hardware)
    _require_consistent_envelope(spec)
    if not has_own_circuit(spec):
        for own in filters_of(spec):
            require_buildable(smallest_aim(own))
    mapper = Mapper.of(spec, calibration)
    with one_thread():
        progress("reading the calibration curves")
        if not tune:
            return _unoptimised(spec, mapper)
        search = search_kind(spec)(spec, mapper, time.monotonic() + limit_s, progress, cores)
        if earlier:
            return from_earlier(search, limit_s, earlier)
        search.run()
        return searched_design(search, limit_s)


def import_part(spec: Spec | PathLike) -> Design:
    """The design of an inline iris filter that exists already, with its dimensions as they are given.

    Args:
        spec: A spec with a `[part]` table, or its file.

    Raises:
        InputError: There is no `[part]`, or its dimensions make no pocket.

    Example:
        >>> import wgdesign
        >>> part = wgdesign.import_part("examples/existing_part.toml")
        >>> part.dimensions_mm["R1-R2.width"], part.verdict.met
        (6.65, True)
    """
    spec = as_spec(spec)
    if spec.part is None:
        raise InputError("part: this table is required, with iris_widths_mm, iris_thickness_mm and cavity_lengths_mm")
    require_in_band(spec)
    _require_known_metal(spec)
    require_sound_face(spec.hardware)
    aim = aim_of_existing_part(spec)
    names = tuple(f"R{number}" for number in range(1, aim.order + 1))
    layout = Layout(Schematic(names, branches={}, poles={}).plan(), spec.hardware)
    sizes_mm = existing_sizes(spec.part, bands_of(spec), layout)
    with naming("part"):
        require_valid(layout, sizes_mm)
    return Design(spec, part_for(spec, layout, sizes_mm), Origin((aim,)))


def calibrate(folder: PathLike, *, waveguide: str = "WR-90", force: bool = False, progress: Progress = silent) -> None:
    """Compute the calibration curves of a standard guide, in vacuum.

    Args:
        folder: Where to write end_wall.csv, side_wall.csv and port.csv.
        waveguide: A standard size, such as "WR-90".
        force: Replace curves that are already there.
        progress: Receives one line of text at a time.

    Raises:
        InputError: The guide is unknown, or the files cannot be written.
    """
    folder = as_path(folder, "folder")
    guide = guide_named(waveguide)
    for kind in CurveKind:
        path = folder / f"{kind}.csv"
        if path.exists() and not force:
            raise InputError(f"{path}: already exists; choose another folder, or replace it with --force")
    with one_thread():
        texts = calibration_files(guide, progress)
    for name, text in texts.items():
        write_text(Path(folder, name), text)
