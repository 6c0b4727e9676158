"""Which arrangement builds a spec's resonators and zeros in one plane, or why none does."""

from collections.abc import Sequence

from wgdesign._common.errors import InputError
from wgdesign._layout.plan import Arrangement, Role, SideCavity
from wgdesign._spec.model import Spec, order_of

MAX_RESONATORS = 40
MAX_POLES = 4  # one on each side wall of each port guide


def _is_symmetric_pair(zeros: Sequence[complex]) -> bool:
    return len(zeros) == 2 and abs(sum(zeros)) < 1e-9


def _require_zeros_buildable(spec: Spec, order: int, branches: tuple[int, ...]) -> None:
    zeros, bands = spec.zeros, len(spec.passbands_ghz)
    if any(zero.imag for zero in zeros):
        raise InputError(
            f"zeros: complex zeros have no layout, though `synth` takes them; up to {MAX_POLES} real ones can be "
            "built, and group_delay_variation_ns in a datasheet spec flattens the delay without them"
        )
    if len(zeros) > order - 2:
        raise InputError(
            f"zeros: a part with {len(zeros)} zeros needs order {len(zeros) + 2} or more, and order is {order}; "
            "a coupling that bypasses the end resonators has no layout, though `synth` takes it"
        )
    if bands == 1 and len(zeros) > MAX_POLES:
        raise InputError(f"zeros: {len(zeros)} have no layout; the port guides have room for {MAX_POLES}")
    if bands == 1:
        return
    if not _is_symmetric_pair(zeros):
        nearest = min(map(abs, zeros))
        raise InputError(
            f"zeros: with several bands, {list(zeros)} needs cross couplings that have no layout; one symmetric pair "
            f"such as [{-nearest:g}, {nearest:g}] with order 4 can be built, and so can no zeros"
        )
    if order != 4:
        raise InputError("zeros: with several bands, the branches leave room for a cross coupling only at order = 4")
    if len(branches) > 1:
        raise InputError(
            'section: the cross coupling takes the wall that a second branch needs; use "series" or "auto"'
        )


def require_buildable(spec: Spec, branches: tuple[int, ...]) -> None:
    """Say why a topology has no layout in one plane, and what would have one."""
    order = order_of(spec)
    bands = len(spec.passbands_ghz)
    if order < 2:
        raise InputError("order: a part needs order 2 or more")
    if bands * order > MAX_RESONATORS:
        raise InputError(
            f"order: {bands} bands of order {order} are {bands * order} resonators, and the limit for a part "
            f"is {MAX_RESONATORS}; use order {MAX_RESONATORS // bands} or less"
        )
    if len(branches) > 2:
        raise InputError(
            f"section: {len(branches)} branches need {len(branches) + 2} walls on a cavity that has four; use "
            f'"auto", "series" or [{(bands - 1) // 2}, {bands // 2}], which give the same response'
        )
    if spec.zeros:
        _require_zeros_buildable(spec, order, branches)


def pole_places(zeros: Sequence[float]) -> list[tuple[float, int]]:
    """(zero, port) for each extracted pole, each port's outermost first.

    A pole's coupling grows with its zero's distance, and more so behind another, so the farthest zeros go outside.
    """
    return [(zero, number % 2) for number, zero in enumerate(sorted(zeros, key=abs, reverse=True))]


def arrangement_for(spec: Spec, branches: tuple[int, ...], bridge: bool = True) -> Arrangement:
    """A symmetric pair of zeros gets a bridge if `bridge` allows, and any others get an extracted pole each."""
    require_buildable(spec, branches)
    order = order_of(spec)
    if _is_symmetric_pair(spec.zeros) and (bridge or branches):
        return Arrangement(order, branches, bridged=True)
    poles = tuple(
        SideCavity(f"Z{number + 1}", Role.POLE, f"P{port + 1}", 1 if number < 2 else -1)
        for number, (_, port) in enumerate(pole_places(spec.zeros))
    )
    return Arrangement(order - len(poles), branches, side_cavities=poles)
