"""The search for a diplexer.

Each channel is first found as a filter on its own, by the usual search. The two are then tried on a manifold, as one
part. If that part misses, each channel that may be to blame gives way to the next dearer filter. A part that is only
too long has its length shared out between the channels, which are then chosen again.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field

from wgdesign._common.messages import Progress, naming
from wgdesign._common.units import X
from wgdesign._design.judge.requirements import EXTENTS, Quantity, headroom_db
from wgdesign._design.search.advice import not_found, what_would_help
from wgdesign._design.search.selection import Selection
from wgdesign._design.search.stopping import Batch, Search
from wgdesign._design.search.trial import Candidate, DiplexerTrial, Stop, best_of, cost_of, is_good, load_trials
from wgdesign._layout.fit import Extent
from wgdesign._layout.flanges import flange_standoff_mm
from wgdesign._layout.manifold import channel_envelope, orientation_of
from wgdesign._processes import one_thread, results_in_order
from wgdesign._spec.derived import channel_labels, envelope_of, filters_of, with_envelope
from wgdesign._spec.envelope import ANY_ENVELOPE
from wgdesign._spec.model import Spec
from wgdesign.mapping._mapper import Mapper

# The numbers below are tuned, and benchmarks/diplexers.py measures their effect.
# A filter that reflects a wave doubles the field at its own first iris. On a manifold the other channel takes that wave
# instead, which adds about 6 dB of isolation. Half of that is counted on, and half is left for matching the two.
_MANIFOLD_DB = 3.0
_MOST_PAIRS = 4  # by then each channel may have three cavities to spare, and it is the manifold that fails
_MANIFOLD_SEEDS = (0, 1)  # each pair is tried on so many manifolds
_AS_BAD_DB = 1.0  # a channel whose worst limit is this near to the part's worst shares the blame
_AMPLE_YIELD = 0.995  # a filter that has this much is not why a diplexer lacks its yield


def channel_filters(spec: Spec, manifold_db: float = 0.0) -> list[Spec]:
    """Each channel as a filter on its own, with what the part's envelope asks of it. A filter is its one channel."""
    if not spec.channel:
        return [spec]
    envelopes = [channel_envelope(envelope_of(spec), number, spec.hardware) for number in channel_labels(spec)]
    return list(map(with_envelope, filters_of(spec, manifold_db), envelopes))


@dataclass(frozen=True, eq=False)
class _ChannelSearch:
    """The search for one channel, on any core. It gives its best filter if any is left, its notes, and any stop."""

    channel: int
    spec: Spec
    mapper: Mapper
    deadline: float
    dearer_than: float

    def __call__(self, progress: Progress) -> tuple[Candidate | None, tuple[str, ...], Stop | None]:
        def report(message: str) -> None:
            progress(f"channel {self.channel}: {message}")

        selection = Selection(self.spec, self.mapper, self.deadline, report, dearer_than=self.dearer_than)
        with one_thread(), naming(f"channel {self.channel}"):
            selection.run()
        return selection.best() if selection.tried else None, tuple(selection.notes), selection.stop


@dataclass(eq=False)
class Pairing(Search):
    """The search for a diplexer, whose `mapper` is the whole part's."""

    _filters: dict[int, Candidate] = field(default_factory=dict)
    _most_lengths_mm: dict[int, float] = field(default_factory=dict)
    _channel_notes: list[str] = field(default_factory=list)

    def _channel_search(self, channel: int, from_the_cheapest: bool) -> _ChannelSearch:
        spec = channel_filters(self.spec, _MANIFOLD_DB)[channel - 1]
        spec = spec.model_copy(update={"max_length_mm": self._most_lengths_mm.get(channel)})
        dearer_than = 0.0 if from_the_cheapest else cost_of(spec, self._filters[channel])
        return _ChannelSearch(channel, spec, self.mapper.for_channel(spec), self.deadline, dearer_than)

    def _choose_filters(self, channels: Sequence[int], from_the_cheapest: bool) -> bool:
        """Whether any channel has a new filter. One that misses its own limits is taken only for want of any other."""
        if not channels:
            return False
        searches = [self._channel_search(channel, from_the_cheapest) for channel in channels]
        has_changed = False
        cores = min(self.cores, len(searches))
        with closing(results_in_order(iter(searches), cores, self.progress, load_trials)) as results:
            for search, (candidate, notes, stop) in zip(searches, results, strict=True):
                if stop == Stop.INTERRUPTED:
                    raise KeyboardInterrupt
                self.stop = self.stop or stop
                is_first = search.channel not in self._filters
                if candidate and (is_first or is_good(search.spec, candidate) or candidate.misses_only_ratings):
                    self._filters[search.channel] = candidate
                    has_changed = True
                if is_first:
                    self._channel_notes += [
                        f"channel {search.channel} as a filter on its own: {note}" for note in notes
                    ]
        return has_changed

    def _try_on_manifolds(self) -> Candidate:
        """Gives the best of these trials."""
        filters = tuple(self._filters.values())
        trials = (DiplexerTrial(self.spec, self.mapper, self.deadline, filters, seed) for seed in _MANIFOLD_SEEDS)
        earlier = len(self.tried)
        self._try_in_turn(Batch(trials, min(self.cores, len(_MANIFOLD_SEEDS))))
        if not self.tried[earlier:]:
            raise self._refusals[-1]
        return best_of(self.spec, self.tried[earlier:])

    def _to_blame(self, miss: Candidate) -> list[int]:
        if miss.headroom_db >= 0:
            scarce = [channel for channel, own in self._filters.items() if not own.has_yield(_AMPLE_YIELD)]
            return scarce or list(self._filters)
        worst = [finding for finding in miss.findings if headroom_db(finding) < miss.headroom_db + _AS_BAD_DB]
        misplaced = {finding.from_port - 1 for finding in worst if finding.quantity == Quantity.PLACE}
        return sorted({finding.channel for finding in worst if finding.channel} | misplaced)

    def _share_out_the_length(self, most_mm: float) -> None:
        """Shares out the length in proportion to each channel's present length.

        A filter on its own has room for a flange at its source end too. In the diplexer, the manifold is there instead.
        """
        guide = self.spec.hardware.guide
        manifold_mm = guide.a_mm
        unneeded_flanges_mm = 2 * flange_standoff_mm(self.spec.hardware)
        for_both_mm = most_mm - manifold_mm + unneeded_flanges_mm
        lengths_mm = {}
        for channel, own in self._filters.items():
            lengths_mm[channel] = Extent(own.part.layout, own.part.sizes_mm, ANY_ENVELOPE, X).least_reaches_mm.sum()
        share = for_both_mm / sum(lengths_mm.values())
        self._most_lengths_mm = {channel: share * own_mm for channel, own_mm in lengths_mm.items()}

    def _choose_again(self, miss: Candidate) -> bool:
        """Whether there is another pair to try."""
        along_channels = EXTENTS[orientation_of(envelope_of(self.spec)).of_x.axis]
        too_long = [finding for finding in miss.findings if finding.quantity == along_channels and finding.margin < 0]
        if not (too_long and miss.misses_only_ratings):
            return self._choose_filters(self._to_blame(miss), from_the_cheapest=False)
        if self._most_lengths_mm:
            return False
        self._share_out_the_length(too_long[0].required)
        return self._choose_filters(list(self._filters), from_the_cheapest=True)

    def _explanation(self) -> str:
        best = self.best()
        return not_found(self.tried) + (f". {what_would_help(self.spec, best)}" if best.headroom_db < 0 else "")

    def _search(self) -> None:
        self._choose_filters(list(channel_labels(self.spec)), from_the_cheapest=True)
        latest = self._try_on_manifolds()
        for _ in range(_MOST_PAIRS - 1):
            if self._is_over() or not self._choose_again(latest) or self.stop:
                break
            latest = self._try_on_manifolds()
        if not self._is_over() and not self.is_met():
            self._try_in_turn(Batch(self._with_iris_screws()))
        if not self.stop and not self.is_met():
            self.notes += [self._explanation(), *self._channel_notes]
