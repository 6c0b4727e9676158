"""Continuation: carries a part's response to other bands, or keeps it while fixed dimensions take their sizes.

A fit finds only a response that is near its start. So the change is made in steps, each fitted from the last, and a
step that loses the response is halved (Allgower and Georg, "Numerical Continuation Methods", chapter 6).
"""

from collections.abc import Callable, Mapping

from wgdesign._design.optimiser.approach import fit_to_response
from wgdesign._design.optimiser.frequency_map import FrequencyMap
from wgdesign._design.optimiser.minimax import Optimisation
from wgdesign._layout.fixed import nearest_with
from wgdesign._layout.layout import Dimension
from wgdesign._layout.part import Part
from wgdesign.synthesis._aim import Aim

# The numbers below are tuned, and benchmarks/restarts.py measures their effect.
_SHORTEST_STEP = 1 / 32  # of the whole change
_GROWTH = 1.5  # of a step, after one that has succeeded


def _in_steps(part: Part, advance: Callable[[Part, float], Part | None]) -> Part | None:
    """The part after the whole change; None if it is lost. `advance` takes a part on to a share of that change."""
    share = 0.0
    step = 1.0
    while share < 1:
        step = min(step, 1 - share)
        further = advance(part, share + step)
        if further:
            part = further
            share = round(share + step, 9)
            step *= _GROWTH
        elif step > _SHORTEST_STEP:
            step /= 2
        else:
            return None
    return part


def _fitted(run: Optimisation, part: Part, model: Part, aim: Aim, to_model: FrequencyMap | None = None) -> Part | None:
    """The fit by the primary dimensions alone if they will do, and otherwise by all."""
    for primary_only in (True, False):
        variables = run.variables(part, primary_only)
        if variables.moves.shape[1] and (fitted := fit_to_response(variables, model, aim, to_model)):
            return fitted
    return None


def with_mapped_response(run: Optimisation, part: Part, model: Part, whole: FrequencyMap, scale: float) -> Part | None:
    """The part with the model's response, carried over by a map. It starts as the model, times `scale`."""
    first_ghz = whole.from_ghz / scale
    aim_edges_ghz = whole.inverse(run.aim.bands.edges_ghz)

    def advance(part: Part, share: float) -> Part | None:
        so_far = whole._replace(to_ghz=first_ghz + share * (whole.to_ghz - first_ghz))
        return _fitted(run, part, model, run.aim.with_edges(so_far(aim_edges_ghz)), so_far.inverse)

    return _in_steps(part, advance)


def with_sizes(run: Optimisation, model: Part, wanted_mm: Mapping[Dimension, float]) -> Part | None:
    """The part with the model's response and the wanted sizes, which its layout holds fixed."""
    first_mm = {dimension: model.size_mm(dimension) for dimension in wanted_mm}

    def advance(part: Part, share: float) -> Part | None:
        so_far_mm = {own: (1 - share) * first_mm[own] + share * size_mm for own, size_mm in wanted_mm.items()}
        sizes_mm = nearest_with(part.layout, part.sizes_mm, so_far_mm)
        return None if sizes_mm is None else _fitted(run, part.resized(sizes_mm), model, run.aim)

    return _in_steps(model, advance)
