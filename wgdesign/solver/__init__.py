"""The full-wave solver for any pocket of rectangles: its response, field and derivatives (docs/stages.md)."""

from typing import TYPE_CHECKING

from wgdesign._common.lazy import on_first_use

if TYPE_CHECKING:
    from wgdesign.solver._api import Field, SolvedPocket, make_pocket, solve_pocket
    from wgdesign.solver._pocket import Pocket

__all__ = ["Field", "Pocket", "SolvedPocket", "make_pocket", "solve_pocket"]
__getattr__ = on_first_use(__name__, __file__)
