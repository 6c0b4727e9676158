"""The plan view as DXF, in the same frame as the solids."""

import io
import math

import ezdxf

from wgdesign._design.design import Design, part_of
from wgdesign._layout.outline import outline
from wgdesign._shop.block import Block

_QUARTER_TURN = math.tan(math.pi / 8)  # a polyline's bulge
_LAYER_COLOURS = {"POCKET": 5, "BLOCK": 7, "SCREWS": 3, "DOWELS": 1, "TUNING": 6}


def dxf_bytes(design: Design, block: Block) -> bytes:
    document = ezdxf.new("R2010", units=ezdxf.units.MM)
    for name, colour in _LAYER_COLOURS.items():
        document.layers.add(name, color=colour)
    space = document.modelspace()
    for loop in outline(part_of(design).pocket):
        points = [(*edge.start, _QUARTER_TURN if edge.centre else 0) for edge in loop]
        space.add_lwpolyline(points, format="xyb", close=True, dxfattribs={"layer": "POCKET"})
    (x0, x1), (y0, y1) = block.x_mm, block.y_mm
    space.add_lwpolyline([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], close=True, dxfattribs={"layer": "BLOCK"})
    holes = {"SCREWS": (block.screws, block.screw.tap_drill_mm), "DOWELS": (block.dowels, block.screw.diameter_mm)}
    for layer, (centres, diameter_mm) in holes.items():
        for centre in centres:
            space.add_circle(centre, diameter_mm / 2, dxfattribs={"layer": layer})
    for hole in block.tuning_holes:
        space.add_circle(hole.centre, hole.thread.tap_drill_mm / 2, dxfattribs={"layer": "TUNING"})
    text = io.StringIO()
    document.write(text)
    return text.getvalue().encode()
