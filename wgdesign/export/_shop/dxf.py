"""The plan view as DXF, in the same frame as the solids."""

import io
import math

import ezdxf

from wgdesign._layout.outline import outline
from wgdesign.export._shop.block import Block
from wgdesign.solver._pocket import Pocket

_QUARTER_TURN = math.tan(math.pi / 8)  # a polyline's bulge
_LAYER_COLOURS = {"POCKET": 5, "BLOCK": 7, "SCREWS": 3, "DOWELS": 1, "TUNING": 6, "LUGS": 2}


def dxf_bytes(pocket: Pocket, block: Block) -> bytes:
    document = ezdxf.new("R2010", units=ezdxf.units.MM)
    for name, colour in _LAYER_COLOURS.items():
        document.layers.add(name, color=colour)
    space = document.modelspace()
    for loop in outline(pocket):
        points = [(*edge.start, _QUARTER_TURN if edge.centre else 0) for edge in loop]
        space.add_lwpolyline(points, format="xyb", close=True, dxfattribs={"layer": "POCKET"})
    space.add_lwpolyline(block.corners_mm, close=True, dxfattribs={"layer": "BLOCK"})
    for centre in block.screws:
        space.add_circle(centre, block.screw.tap_drill_mm / 2, dxfattribs={"layer": "SCREWS"})
    for centre in block.dowels:
        space.add_circle(centre, block.screw.dowel_mm / 2, dxfattribs={"layer": "DOWELS"})
    for hole in block.tuning_holes:
        space.add_circle(hole.centre, hole.thread.tap_drill_mm / 2, dxfattribs={"layer": "TUNING"})
    for lug in block.lugs:
        space.add_lwpolyline(lug.plan.exterior.coords[:-1], close=True, dxfattribs={"layer": "LUGS"})
    text = io.StringIO()
    document.write(text)
    return text.getvalue().encode()
