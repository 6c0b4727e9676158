"""The design's dimensions and responses as CSV and Touchstone text."""

import csv
import io
from typing import NamedTuple

from wgdesign._common.sparameters import touchstone_text
from wgdesign._common.text import one_line
from wgdesign._common.units import Array
from wgdesign._design.judge.overmoded import WideResponse
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._layout.layout import describe
from wgdesign._spec.model import Spec
from wgdesign.synthesis._synthesis import ideal_s


class DimensionRow(NamedTuple):
    name: str
    size_mm: float
    calibrated_mm: float | None  # from the curves alone
    meaning: str


def dimension_rows(design: Design) -> list[DimensionRow]:
    part = part_of(design)
    calibrated_mm = design.calibrated.dimensions_mm if design.calibrated else {}
    return [
        DimensionRow(dimension.name, size_mm, calibrated_mm.get(dimension.name), describe(part.plan, dimension))
        for dimension, size_mm in part.layout.by_dimension(part.sizes_mm).items()
    ]


def dimensions_csv(design: Design) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["name", "mm", "calibrated_mm", "meaning"])
    for row in dimension_rows(design):
        calibrated = "" if row.calibrated_mm is None else f"{row.calibrated_mm:z.4f}"
        writer.writerow([row.name, f"{row.size_mm:z.4f}", calibrated, row.meaning])
    return text.getvalue()


class TouchstoneNames(NamedTuple):
    """The names of a design's files. Each channel has an ideal circuit of its own."""

    ideals: tuple[str, ...]
    predicted: str
    lossless: str

    @classmethod
    def of(cls, spec: Spec) -> "TouchstoneNames":
        if spec.channel:
            return cls(("ideal_channel1.s2p", "ideal_channel2.s2p"), "predicted.s3p", "predicted_lossless.s3p")
        return cls(("ideal.s2p",), "predicted.s2p", "predicted_lossless.s2p")


def touchstone_files(design: Design) -> dict[str, str]:
    part = part_of(design)
    hardware = design.spec.hardware
    f_ghz = sweeps_of(design).whole_ghz
    name = one_line(design.spec.name).encode("ascii", "backslashreplace").decode()
    finish = f"{hardware.roughness_um:g} um rough" if hardware.roughness_um else "polished"
    condition = part.condition.note
    planes = f"{condition}, at the flange faces, normalised to TE10 of {hardware.guide.name}; R 50 is only a label"

    def text(s: Array, what: str) -> str:
        return touchstone_text(f_ghz, s, [name, what])

    real = WideResponse(part).s(f_ghz).te10
    lossless = WideResponse(part.with_perfect_walls()).s(f_ghz).te10
    names = TouchstoneNames.of(design.spec)
    ideals = {
        file_name: text(ideal_s(circuit, f_ghz), f"the synthesised circuit, for a part {condition}")
        for file_name, circuit in zip(names.ideals, design.syntheses, strict=True)
    }
    return ideals | {
        names.predicted: text(real, f"simulated with {finish} {hardware.material} walls, {planes}"),
        names.lossless: text(lossless, f"simulated with perfect walls, {planes}"),
    }
