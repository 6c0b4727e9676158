"""The design's dimensions and responses as CSV and Touchstone text."""

import csv
import io
from typing import NamedTuple

from wgdesign._common.network import touchstone_text
from wgdesign._common.wording import one_line
from wgdesign._design.design import Design, part_of
from wgdesign._design.sweeps import full_sweep_ghz
from wgdesign._layout.dimensions import describe
from wgdesign._synthesis.circuit import ideal_s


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
    for name, mm, start_mm, meaning in dimension_rows(design):
        writer.writerow([name, f"{mm:.4f}", "" if start_mm is None else f"{start_mm:.4f}", meaning])
    return text.getvalue()


def touchstone_files(design: Design) -> dict[str, str]:
    f_ghz, hardware = full_sweep_ghz(design.spec, part_of(design)), design.spec.hardware
    planes = f"in {design.spec.environment.medium} at 20 C, at the flange faces, "
    planes += f"normalised to TE10 of {hardware.guide.name}; R 50 is only a label"
    finish = f"{hardware.roughness_um:g} um rough" if hardware.roughness_um else "polished"
    responses = {
        "ideal.s2p": (ideal_s(design.synthesis, f_ghz), "the synthesised circuit"),
        "predicted.s2p": (
            part_of(design).lossy.s(f_ghz),
            f"simulated with {finish} {hardware.material} walls, {planes}",
        ),
        "predicted_lossless.s2p": (part_of(design).lossless.s(f_ghz), f"simulated with perfect walls, {planes}"),
    }
    name = one_line(design.spec.name).encode("ascii", "backslashreplace").decode()
    return {file: touchstone_text(f_ghz, s, [name, what]) for file, (s, what) in responses.items()}
