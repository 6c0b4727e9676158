"""From an earlier design to one for a new spec: the same part, or that part moved, or else another."""

from dataclasses import replace

from wgdesign._common.messages import InputError, Notice
from wgdesign._design.chosen import as_cut, chosen_by, optimised_design, searched_design
from wgdesign._design.earlier import (
    OtherLayoutError,
    aims_for,
    as_it_is,
    has_no_fault,
    kept_origin,
    provenance,
    start_from,
)
from wgdesign._design.result.design import Design
from wgdesign._design.search.restart import Restart
from wgdesign._design.search.stopping import Search
from wgdesign._design.search.trial import Stop, best_of
from wgdesign._layout.fixed import fixed_sizes_mm


def _restarted(restart: Restart, limit_s: float, earlier: Design) -> Design:
    chosen = chosen_by(restart)
    found = optimised_design(restart, chosen, limit_s, *kept_origin(earlier, restart.spec, chosen.aims))
    return replace(found, provenance=provenance(earlier, found, restart.start))


def _searched_again(search: Search, limit_s: float, reason: str, restart: Restart | None, earlier: Design) -> Design:
    """The design from a new search, or else that of the `restart`, if that came nearer to the spec."""
    search.progress(Notice(f"the earlier part's layout cannot be kept, since {reason}: searching again"))
    try:
        search.run()
    except (InputError, KeyboardInterrupt) as cause:
        if restart is None:
            raise
        search.stop = Stop.INTERRUPTED if isinstance(cause, KeyboardInterrupt) else None
    if restart and not search.is_met() and best_of(search.spec, [*search.tried, *restart.tried]) in restart.tried:
        restart.stop = search.stop
        restart.notes += [*search.notes, "wgdesign searched again too, and found no better part"]
        return _restarted(restart, limit_s, earlier)
    sentence = f"The earlier part's layout could not be kept, since {reason}. This part is from a new search."
    return replace(searched_design(search, limit_s), provenance=sentence)


def from_earlier(search: Search, limit_s: float, earlier: Design) -> Design:
    """The earlier part as it is, or else moved as little as will do, or else the part from a new `search`."""
    spec = search.spec
    try:
        start = start_from(earlier, spec)
    except OtherLayoutError as reason:
        return _searched_again(search, limit_s, str(reason), None, earlier)
    if unchanged := as_it_is(earlier, spec, start, search.progress):
        origin, calibrated = kept_origin(earlier, spec, aims_for(earlier, spec))
        sentence = "The earlier part meets this spec, and every dimension is unchanged."
        return Design(
            as_cut(spec, unchanged.part), unchanged.part, origin, calibrated, _searched=unchanged, provenance=sentence
        )
    fixed_sizes_mm(start.part.layout, spec.fixed)  # the names must be those of the layout that the user has seen
    restart = Restart(spec, search.mapper, search.deadline, search.progress, start=start)
    try:
        restart.run()
    except InputError:
        return _searched_again(search, limit_s, "it cannot be machined as this spec asks", None, earlier)
    if restart.stop or (restart.is_met() and has_no_fault(spec, restart.best().part)):
        return _restarted(restart, limit_s, earlier)
    return _searched_again(search, limit_s, "it could not be brought to meet the spec", restart, earlier)
