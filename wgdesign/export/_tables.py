"""The design's dimensions and responses as CSV and Touchstone text."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from wgdesign._common.sparameters import touchstone_text
from wgdesign._common.text import one_line
from wgdesign._common.units import Array
from wgdesign._design.judge.overmoded import WideResponse
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._layout.layout import Dimension, describe, length_of, width_of
from wgdesign._layout.plan import Plan
from wgdesign._spec.model import Spec
from wgdesign.synthesis._circuit import Circuit, couplings_by_pair
from wgdesign.synthesis._synthesis import ideal_s


class CircuitValue(NamedTuple):
    """What a dimension was sized for: a `quantity` of "k" or "Qe" between two nodes, or a resonator's "GHz"."""

    nodes: str
    quantity: str
    value: float

    @property
    def text(self) -> str:
        return format(self.value, {"k": ".6f", "Qe": ".4f", "GHz": ".5f"}[self.quantity])


class DimensionRow(NamedTuple):
    name: str
    size_mm: float
    calibrated_mm: float | None  # from the curves alone
    meaning: str
    sized_for: CircuitValue | None


def _circuit_values(plan: Plan, circuit: Circuit) -> Iterator[tuple[Dimension, CircuitValue]]:
    """Each resonator's frequency with its cavity's length, and each coupling with its iris's width."""
    for name, f_ghz in circuit.resonators:
        yield length_of(plan.named(name)), CircuitValue(name, "GHz", f_ghz)
    couplings = couplings_by_pair(circuit)
    for iris, pairs in plan.pairs_by_iris.items():
        for pair in pairs & set(couplings):
            nodes = iris.name if pair == {end.name for end in iris.ends} else "-".join(sorted(pair))
            if pair & set(circuit.ports):
                yield width_of(iris), CircuitValue(nodes, "Qe", couplings[pair] ** -2)
            else:
                yield width_of(iris), CircuitValue(nodes, "k", couplings[pair])


def dimension_rows(design: Design) -> list[DimensionRow]:
    part = part_of(design)
    calibrated_mm = design.calibrated.dimensions_mm if design.calibrated else {}
    sized_for = dict(pair for circuit in design.circuits for pair in _circuit_values(part.plan, circuit))
    return [
        DimensionRow(own.name, size_mm, calibrated_mm.get(own.name), describe(part.plan, own), sized_for.get(own))
        for own, size_mm in part.layout.by_dimension(part.sizes_mm).items()
    ]


def dimensions_csv(design: Design) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["name", "mm", "calibrated_mm", "meaning", "circuit_quantity", "circuit_value"])
    for row in dimension_rows(design):
        calibrated = "" if row.calibrated_mm is None else f"{row.calibrated_mm:z.4f}"
        sized_for = (row.sized_for.quantity, row.sized_for.text) if row.sized_for else ("", "")
        writer.writerow([row.name, f"{row.size_mm:z.4f}", calibrated, row.meaning, *sized_for])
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
