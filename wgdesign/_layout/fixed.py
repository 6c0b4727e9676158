"""Fixed dimensions: which ones a spec's names mean, and the nearest machinable part that has their sizes."""

import difflib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wgdesign._common.messages import InputError, naming
from wgdesign._common.units import Array
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.clearance import Clearances, require_in_range, require_valid
from wgdesign._layout.fit import short_guides_mm
from wgdesign._layout.layout import CORNER_RADIUS, Dimension, Kind, Layout, Sized
from wgdesign._numerics.least_squares import shortest_vector
from wgdesign._spec.fixed import FixedSizes

_KEPT_WITHIN_MM = 1e-4  # to which every dimension is drawn


def _turned_round(name: str) -> str:
    """The name of an iris's dimension, with its two cavities the other way round."""
    owner, _, kind = name.partition(".")
    return f"{'-'.join(reversed(owner.split('-')))}.{kind}"


def fixed_sizes_mm(layout: Layout, fixed: FixedSizes) -> dict[Dimension, float]:
    """Each fixed dimension with its size. Raises InputError for a name that the layout lacks."""
    sizes_mm = {}
    for name, size_mm in fixed:
        with naming(f"fixed, in a part of {in_words(layout.plan)}"):
            dimension = layout.named(_turned_round(name) if _turned_round(name) in layout.names else name)
        if dimension in sizes_mm:
            raise InputError(f"fixed: {name} and {_turned_round(name)} are one dimension; keep one")
        sizes_mm[dimension] = size_mm
    return sizes_mm


def require_known_kinds(fixed: FixedSizes) -> None:
    """Refuse a name that no layout could have, before any is chosen."""
    for name, _ in fixed:
        owner, _, kind = name.partition(".")
        if kind not in list(Kind):
            nearest = difflib.get_close_matches(kind, list(Kind), n=2, cutoff=0)
            hint = " or ".join(f"{owner[:20]}.{own}" for own in nearest)
            raise InputError(f"fixed: {name[:40]}: no such dimension; did you mean {hint}?")


def _without_room(layout: Layout, sizes_mm: Array, wanted_mm: Mapping[Dimension, float]) -> list[str]:
    return [
        f"{length.name} leaves no room for the flange; it must be about {least_mm:g} mm or more"
        for length, least_mm in short_guides_mm(layout, sizes_mm).items()
        if length in wanted_mm
    ]


def fixed_faults(layout: Layout, sizes_mm: Array, fixed: FixedSizes) -> list[str]:
    """A sentence for each dimension that is not at its fixed size."""
    try:
        wanted_mm = fixed_sizes_mm(layout, fixed)
    except InputError as error:
        return [str(error)]
    own_mm = layout.by_dimension(sizes_mm)
    moved = [
        f"{dimension.name} is {own_mm[dimension]:.4f} mm, and the spec fixes it at {size_mm:.4f} mm"
        for dimension, size_mm in wanted_mm.items()
        if abs(own_mm[dimension] - size_mm) > _KEPT_WITHIN_MM
    ]
    return moved + _without_room(layout, sizes_mm, wanted_mm)


def without_symmetry(layout: Layout) -> Layout:
    return replace(layout, plan=replace(layout.plan, twins=frozenset()))


def nearest_with(layout: Layout, sizes_mm: Array, wanted_mm: Mapping[Dimension, float]) -> Array | None:
    """The nearest sizes that have the wanted ones, and keep every clearance and any symmetry; None if none do."""
    is_wanted = layout.where(wanted_mm.__contains__)
    target_mm = layout.vector(layout.by_dimension(sizes_mm) | dict(wanted_mm))
    is_movable = layout.machined & ~layout.of_kind(Kind.SCREW)
    sizes_mm = np.where(is_movable, sizes_mm, target_mm)
    moves = replace(layout, fixed=frozenset()).symmetric_moves(is_movable.astype(float))
    clearances = Clearances(layout)
    if np.array_equal(sizes_mm, target_mm) and clearances.hold(sizes_mm):
        return sizes_mm
    # The twins follow, and then whatever else the clearances need.
    to_target, *_ = np.linalg.lstsq(moves[is_wanted], (target_mm - sizes_mm)[is_wanted], rcond=1e-9)
    sizes_mm = sizes_mm + moves @ to_target
    if not np.allclose(sizes_mm[is_wanted], target_mm[is_wanted], rtol=0, atol=1e-9):
        return None
    sizes_mm[is_wanted] = target_mm[is_wanted]
    if clearances.hold(sizes_mm):
        return sizes_mm
    others = layout.symmetric_moves((is_movable & ~is_wanted).astype(float))
    step = shortest_vector(clearances.limits(sizes_mm, others)) if others.shape[1] else None
    return None if step is None else sizes_mm + others @ step


def with_fixed_sizes(layout: Layout, sizes_mm: Array, fixed: FixedSizes) -> Sized:
    """The nearest machinable part that holds the fixed dimensions. It stays symmetric if they allow that."""
    wanted_mm = fixed_sizes_mm(layout, fixed)
    layout = replace(layout, fixed=frozenset(dimension.name for dimension in wanted_mm))
    if CORNER_RADIUS in wanted_mm:
        hardware = layout.hardware.model_copy(update={"cutter_radius_mm": wanted_mm[CORNER_RADIUS]})
        layout = replace(layout, hardware=hardware)
    with naming("fixed" if fixed else "hardware"):
        for dimension, size_mm in wanted_mm.items():
            require_in_range(dimension, size_mm, layout)
        for own in (layout, without_symmetry(layout)):
            nearest_mm = nearest_with(own, sizes_mm, wanted_mm)
            if nearest_mm is None:
                continue
            if faults := _without_room(own, nearest_mm, wanted_mm):
                raise InputError(faults[0])
            return Sized(own, nearest_mm)
        require_valid(layout, layout.vector(layout.by_dimension(sizes_mm) | wanted_mm))  # which may name the cause
        raise InputError(
            "no part of this layout has these sizes and can be cut: a wall would be under min_wall_mm, an iris too "
            "narrow for the cutter or too thick, or a cavity too small or too large"
        )
