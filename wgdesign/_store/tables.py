"""The design's dimensions and responses as CSV and Touchstone text."""

import csv
import io

from wgdesign._common.network import touchstone_text
from wgdesign._common.wording import one_line
from wgdesign._design.design import Design, part_of
from wgdesign._design.sweeps import full_sweep_ghz
from wgdesign._layout.dimensions import CORNER_RADIUS
from wgdesign._layout.plan import Joint, Plan
from wgdesign._synthesis.circuit import ideal_s


def describe(plan: Plan, name: str) -> str:
    """What a dimension measures, in words."""
    if name == CORNER_RADIUS:
        return "radius of every inside corner"
    owner, size = name.split(".")
    index = plan.index(owner)
    if size == "screw":
        return f"tuning screw at the centre of {owner}: depth below the lid"
    if size == "position":
        return "iris: centre from the inner end of its port guide"
    if index >= len(plan.cavities):
        iris = plan.irises[index - len(plan.cavities)]
        along, parent = "yx"[iris.normal], plan.cavities[iris.parent].name
        meanings = {"width": f"opening along {along}", "thickness": f"wall along {'xy'[iris.normal]}"}
        return f"iris: {meanings.get(size, f'centre from that of {parent} along {along}')}"
    cavity, entry = plan.cavities[index], next((iris for iris in plan.irises if iris.child == index), None)
    if size == "offset" and entry:
        datum = entry.name if entry.joint in (Joint.IRIS, Joint.SIDE) else plan.cavities[entry.parent].name
        return f"{cavity.role}: centre from that of {datum} along {'yx'[entry.normal]}"
    return f"{cavity.role}: size along {'xy'[cavity.axis ^ (size == 'width')]}"


def dimension_rows(design: Design) -> list[tuple[str, float, float | None, str]]:
    """(name, mm, mm from the curves alone, meaning)."""
    start = design.calibrated.dimensions_mm if design.calibrated else {}
    return [
        (name, mm, start.get(name), describe(part_of(design).plan, name)) for name, mm in design.dimensions_mm.items()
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
