"""Several designs side by side: the tables, the charts and the pages of `diff` and `explore`."""

import html
import json
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any
from urllib.parse import quote

from wgdesign._common.sparameters import path_of
from wgdesign._common.text import Table, counted, one_line
from wgdesign._design.difference import Difference
from wgdesign._design.exploration import Exploration
from wgdesign._design.judge.overmoded import WideResponse
from wgdesign._design.judge.requirements import Finding
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._design.result.key_figures import KeyFigures, key_figures
from wgdesign._design.result.statements import is_sound, short_verdict
from wgdesign._design.store.writing import revision
from wgdesign._layout.arrangement import in_words
from wgdesign._report import charts
from wgdesign._report.charts import BLUE, COLOURS, RED
from wgdesign._report.pages import page
from wgdesign._report.tables import figure, figure_texts, margin_text, requirement_name
from wgdesign._spec.derived import channel_labels, is_by_order

_LONGEST_VALUE = 60  # letters, in a table's cell
_TRADES = {  # each chart's title, with its figure and the factor to the unit that the title names
    "Yield, %": ("yield_fraction", 100),
    "Loss, dB": ("insertion_loss_db", 1),
    "Cavities": ("cavities", 1),
    "Screws": ("screws", 1),
    "Length, mm": ("length_mm", 1),
    "Mass, g": ("mass_g", 1),
}


def _value_text(value: Any) -> str:
    text = "-" if value is None else one_line(value if isinstance(value, str) else json.dumps(value))
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."


def _outcome(design: Design) -> str:
    if not design.verdict.met:
        return "NOT met"
    return "met" if is_sound(design) else "met only if exact"


def _spec_table(difference: Difference) -> Table:
    rows = [[key, *map(_value_text, values)] for key, values in difference.spec_changes.items()]
    return Table("What differs in the specs", ["Key", *difference.labels], rows)


def _figures_table(difference: Difference) -> Table:
    columns = [
        {"Spec": _outcome(design), **figure_texts(key_figures(design)), "Revision": revision(design)}
        for design in difference.designs
    ]
    rows = [[heading, *(column[heading] for column in columns)] for heading in columns[0]]
    return Table("Figures", ["", *difference.labels], rows)


def _by_place(findings: Sequence[Finding]) -> dict[tuple[object, ...], Finding]:
    """Each finding by its kind and its place among the like ones, so that a band which has moved keeps its row."""
    by_place: dict[tuple[object, ...], Finding] = {}
    for finding in findings:
        kind = (finding.quantity, finding.as_vswr, finding.channel, finding.from_port, finding.is_subband)
        by_place[(*kind, sum(place[:-1] == kind for place in by_place))] = finding
    return by_place


def _margin_cell(finding: Finding | None, first: Finding) -> str:
    """A margin with its unit, and with its own band if that is not the one which names its row."""
    if finding is None:
        return "-"
    words = [margin_text(finding), "" if finding.as_vswr else finding.quantity.unit]
    if (finding.low_ghz, finding.high_ghz) != (first.low_ghz, first.high_ghz):
        words.append(f"({finding.low_ghz:.5g} to {finding.high_ghz:.5g})")
    if not finding.margin >= 0:
        words.append("FAIL")
    return " ".join(filter(None, words))


def _margins_table(difference: Difference) -> Table:
    columns = [_by_place(design.verdict.limits) for design in difference.designs]
    rows = []
    for place in dict.fromkeys(place for column in columns for place in column):
        first = next(column[place] for column in columns if place in column)
        rows.append([requirement_name(first), *(_margin_cell(column.get(place), first) for column in columns)])
    return Table("The margin of each design on its own limits", ["Requirement", *difference.labels], rows)


def dimensions_table(difference: Difference) -> Table:
    """The dimensions that differ, the largest change first, and then those that some design lacks."""
    columns = [design.dimensions_mm for design in difference.designs]
    by_name = {name: [column.get(name) for column in columns] for own in columns for name in own}
    changes_mm = difference.dimension_changes_mm
    moved = [name for name, sizes_mm in by_name.items() if len({figure(mm, "z.4f") for mm in sizes_mm}) > 1]
    moved.sort(key=lambda name: -abs(changes_mm[name]) if name in changes_mm else 1)
    rows = [
        [name, *(figure(mm, "z.4f") for mm in by_name[name]), figure(changes_mm.get(name), "+z.4f")] for name in moved
    ]
    title = f"Dimensions that differ, in mm: {len(moved)} of {len(by_name)}"
    return Table(title, ["Name", *difference.labels, "Last less first"], rows)


def difference_tables(difference: Difference) -> list[Table]:
    """The specs, the figures and the margins. The first has no rows if the specs are the same."""
    return [_spec_table(difference), _figures_table(difference), _margins_table(difference)]


def difference_remarks(difference: Difference) -> list[str]:
    labelled = list(zip(difference.labels, difference.designs, strict=True))
    remarks = [f"in {label}: {shortfall}" for label, design in labelled for shortfall in design.verdict.shortfalls]
    layouts = [in_words(part_of(design).plan) for design in difference.designs]
    if len(set(layouts)) > 1:
        remarks += [
            f"the layout of {label} is: {layout}" for label, layout in zip(difference.labels, layouts, strict=True)
        ]
        remarks.append("since the layouts differ, one name may not be the same cavity or iris in all")
    if any(is_by_order(design.spec) for design in difference.designs):
        remarks.append("the margins of a spec by order are those of an exact part with perfect walls")
    return remarks


def difference_line(difference: Difference) -> str:
    changes_mm = [abs(mm) for mm in difference.dimension_changes_mm.values()]
    first, *_, last = difference.labels
    if not any(changes_mm):
        return f"From {first} to {last}, none of the {len(changes_mm)} dimensions that both have has moved."
    line = f"From {first} to {last}, {sum(map(bool, changes_mm))} of {len(changes_mm)} dimensions moved"
    line += f", by up to {max(changes_mm):.4f} mm."
    tolerance_mm = difference.designs[-1].spec.hardware.tolerance_mm
    if tolerance_mm:
        line += f" Of those, {sum(mm > tolerance_mm for mm in changes_mm)} moved by more than the tolerance."
    return line


def _response_charts(difference: Difference) -> list[charts.Chart]:
    """A chart for each channel, with the mask of the last design that has that channel."""
    responses = []
    for channel in max((channel_labels(design.spec) for design in difference.designs), key=len):
        traces = []
        for label, design, colour in zip(difference.labels, difference.designs, cycle(COLOURS)):
            if channel in channel_labels(design.spec):
                f_ghz = sweeps_of(design).whole_ghz
                s = WideResponse(part_of(design)).s(f_ghz).te10
                traces += charts.magnitudes(label, f_ghz, s, colour, path_of(channel))
                last_label, last = label, design
        chart = charts.response_chart(last.spec, traces, channel)
        responses.append(chart | {"title": f"{chart['title']}; real walls at 20 C, and the mask of {last_label}"})
    return responses


def difference_page(difference: Difference) -> str:
    last = difference.designs[-1]
    return page(
        "side_by_side",
        last.spec.name,
        revision(last),
        passed=is_sound(last),
        headline=f"{difference.labels[-1]}: {short_verdict(last)}",
        remarks=[difference_line(difference).removesuffix("."), *difference_remarks(difference)],
        tables=difference_tables(difference),
        reports=(),
        trades=(),
        responses=_response_charts(difference),
        dimensions=dimensions_table(difference),
    )


def exploration_line(exploration: Exploration) -> str:
    met = sum(variant.met for variant in exploration.variants)
    line = f"The spec is met for {met} of {counted(len(exploration.variants), 'value')} of {exploration.key}."
    doubtful = sum(own.met and not is_sound(own.design) for own in exploration.variants if own.design)
    return f"{line} With {doubtful} of those, a machined part is NOT expected to meet it." if doubtful else line


def exploration_tables(exploration: Exploration) -> list[Table]:
    """The tables of its designs. That of the specs is left out if it would only repeat the values."""
    specs, *others = difference_tables(exploration.difference)
    return [specs, *others] if len(specs.rows) > 1 else others


def exploration_remarks(exploration: Exploration) -> list[str]:
    """Sentences on how each value's design came about, or why it has none, and then on how the designs differ."""
    difference = exploration.difference
    is_from_earlier = [bool(design.provenance) for design in difference.designs]
    remarks = []
    if any(is_from_earlier) and not is_from_earlier[0]:
        remarks.append(f"the earlier part, from which the others start, is that of {difference.labels[0]}")
    for variant in exploration.variants:
        with_value = f"with {exploration.key} = {variant.label}"
        if variant.design is None:
            remarks.append(f"{with_value}, there is no design: {variant.refusal}")
        elif variant.design.provenance:
            remarks.append(f"{with_value}: {variant.design.provenance.removesuffix('.')}")
    return remarks + difference_remarks(difference)


def _trade_chart(exploration: Exploration, figures: Sequence[KeyFigures | None], title: str) -> charts.Chart:
    """One figure against the values. A design that misses its spec is a red cross, and is not on the line."""
    name, factor = _TRADES[title]
    values = [variant.value for variant in exploration.variants]
    are_numbers = all(type(value) in (int, float) and abs(value) < 1e300 for value in values)
    places = values if are_numbers else range(len(values))
    known = [(place, own) for place, own in zip(places, figures, strict=True) if own and getattr(own, name) is not None]
    traces = []
    for is_met, label, colour, symbol in ((True, "met", BLUE, "circle"), (False, "NOT met", RED, "x")):
        points = sorted((place, factor * getattr(own, name)) for place, own in known if own.met == is_met)
        style = {"mode": "lines+markers" if is_met and are_numbers else "markers"}
        trace = charts.line(label, [x for x, _ in points], [y for _, y in points], colour, showlegend=False)
        traces.append(trace | style | {"marker": {"symbol": symbol, "size": 9, "color": colour}})
    chart = charts.chart(title, traces, html.escape(exploration.key), "", rangemode="tozero")
    ticks = [html.escape(variant.label[:20], quote=False) for variant in exploration.variants]
    chart["layout"]["xaxis"] |= {"tickvals": list(places), "ticktext": ticks}
    chart["layout"]["margin"]["l"] = 45
    return chart


def _report_address(subfolder: Path, folder: Path) -> str:
    return quote((subfolder.relative_to(folder) / "report.html").as_posix())


def exploration_page(exploration: Exploration, folder: Path) -> str:
    """The page for a folder that holds the designs' own. There must be at least one design."""
    difference = exploration.difference
    figures = [key_figures(variant.design) if variant.design else None for variant in exploration.variants]
    remarks = exploration_remarks(exploration)
    if any(own and not own.met for own in figures):
        remarks.append("in the charts, a red cross is a design that misses its spec")
    return page(
        "side_by_side",
        difference.designs[0].spec.name,
        revision="",
        passed=all(variant.design and is_sound(variant.design) for variant in exploration.variants),
        headline=exploration_line(exploration),
        remarks=remarks,
        tables=exploration_tables(exploration),
        reports=[(own.label, _report_address(own.folder, folder)) for own in exploration.variants if own.folder],
        trades=[_trade_chart(exploration, figures, title) for title in _TRADES],
        responses=_response_charts(difference),
        dimensions=dimensions_table(difference),
    )
