"""Whether a part's screws reach far enough and turn finely enough, from its own model."""

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.setting import outward_sigma
from wgdesign._design.machining.shops import UNIFORM_LIMIT_IN_SIGMA, common_direction
from wgdesign._layout.screw_choice import Needs
from wgdesign._layout.screws import pulls_of

_MOVES_IN_SIGMA = 2  # a screw that reaches this far seldom stops so short that its neighbours cannot make up for it
_SPARE_REACH = 1.15  # for a bench that is warmer or colder, and a model that is only first order
_SLOPE_STEP_MM = 1e-3

# The screws' steps cost yield when they scatter a check by both of these.
_OF_ITS_LIMIT = 0.08  # a third or a quarter of the margin that a centred part has
_OF_THE_METALS_SCATTER = 0.5  # which adds an eighth to it


def _moves_mm(sampler: Sampler, tolerance_mm: float) -> Array:
    """To first order, how far each screw must be able to move either way, in the worse of the two shops."""
    at_limits_mm = sampler.first_moves * tolerance_mm
    independent_mm = _MOVES_IN_SIGMA * np.linalg.norm(at_limits_mm, axis=1) / UNIFORM_LIMIT_IN_SIGMA
    common_mm = at_limits_mm @ common_direction(sampler.parts.dimensions)[~sampler.parts.screws]
    return np.maximum(independent_mm, np.abs(common_mm))


def _steps_cost_yield(sampler: Sampler, tolerance_mm: float) -> bool:
    scatter = sampler.scatter(tolerance_mm).independent / UNIFORM_LIMIT_IN_SIGMA
    is_screw = sampler.parts.screws
    of_steps = outward_sigma(sampler.checks, sampler.linearised.z, scatter[:, is_screw]).max()
    of_metal = outward_sigma(sampler.checks, sampler.linearised.z, scatter[:, ~is_screw]).max()
    return bool(of_steps > max(_OF_ITS_LIMIT, _OF_THE_METALS_SCATTER * of_metal))


def unmet_needs(sampler: Sampler, tolerance_mm: float) -> Needs | None:
    """None if the screws will do. Going out to flush, a screw can give up only the pull that it is drawn with."""
    part = sampler.part
    k2 = part.solution.response.centre_k2
    falls_short = False
    pulls = {}
    for screw, move_mm in zip(part.layout.screws, _moves_mm(sampler, tolerance_mm), strict=True):
        depths_mm = part.size_mm(screw.depth) + np.array([0, _SLOPE_STEP_MM])
        pull, deeper = pulls_of(screw, part.boxes_mm[screw.owner], depths_mm, k2, part.pocket.depth_mm)
        needed = float((deeper - pull) / _SLOPE_STEP_MM * move_mm)
        falls_short |= needed > pull
        pulls[screw.owner] = _SPARE_REACH * needed
    is_too_coarse = _steps_cost_yield(sampler, tolerance_mm)
    return Needs(pulls, finest=is_too_coarse) if falls_short or is_too_coarse else None
