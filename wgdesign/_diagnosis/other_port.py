"""How bad the return loss may be at a port that was not measured, when the sweep has no phase to model it from.

Without loss, both ports reflect alike. Loss moves each reflection by d = alpha |dS11/df| / |d ln S21 / df|, where alpha
is the insertion loss in nepers, and it may move one towards zero and the other away. So |S22| <= |S11| + 2 d.
"""

import numpy as np

from wgdesign._common.units import loss_db
from wgdesign._design.judge.requirements import Limit, crowded_at_the_ends
from wgdesign._diagnosis.observed import Observed
from wgdesign.solver._response import Scattering

_POINTS = 401
_STEP = 1e-6  # relative, of frequency: far less than any resonance's width


def least_return_loss_db(limit: Limit, observed: Observed, model: Scattering) -> float:
    f_ghz = crowded_at_the_ends(limit.judged_ghz, _POINTS)
    s = model.s(f_ghz)
    change = model.s(f_ghz * (1 + _STEP)) - s
    passing = limit.path.transmission(s)
    absorbed_neper = -np.log(np.abs(passing) ** 2 + limit.path.worse_reflection(s) ** 2) / 2
    moved = absorbed_neper * limit.path.worse_reflection(change) / np.abs(limit.path.transmission(change) / passing)
    return float(loss_db(limit.path.worse_reflection(observed.s(f_ghz)) + 2 * moved).min())
