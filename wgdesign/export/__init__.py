"""Export: a pocket for other solvers, and a design's files for them and for the shop (docs/stages.md)."""

from typing import TYPE_CHECKING

from wgdesign._common.lazy import on_first_use

if TYPE_CHECKING:
    from wgdesign.export._api import openems_model, write_air

__all__ = ["openems_model", "write_air"]
__getattr__ = on_first_use(__name__, __file__)
