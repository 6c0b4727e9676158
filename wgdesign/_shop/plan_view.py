"""The pocket drawn on matplotlib axes, for the drawing and the pictures alike."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from wgdesign._layout.outline import outline, polyline
from wgdesign.solver._pocket import Pocket


@contextmanager
def plain_text() -> Iterator[None]:
    """Dollar signs in a name stay dollar signs, and a letter that the font lacks is no cause for a warning."""
    settings: Any = {"text.parse_math": False, "text.usetex": False, "pdf.fonttype": 42}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        fonts = logging.getLogger("matplotlib.font_manager")
        level = fonts.level
        fonts.setLevel(logging.ERROR)
        try:
            yield
        finally:
            fonts.setLevel(level)


def draw_pocket(axes: Axes, pocket: Pocket, **style: Any) -> PathPatch:
    loops = [polyline(loop) for loop in outline(pocket)]
    closed = [Path([*loop, loop[0]], closed=True) for loop in loops]
    patch = PathPatch(Path.make_compound_path(*closed), **style)
    axes.add_artist(patch)
    return patch
