"""The commands that set designs side by side."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import wgdesign
from wgdesign._commands.cli import terminal
from wgdesign._commands.cli.terminal import AsJson, Earlier, Force, SpecFile
from wgdesign._common.messages import InputError
from wgdesign._common.text import Table

_MOST_DIMENSIONS_SHOWN = 20  # in the terminal


def _record(design: wgdesign.Design) -> dict[str, Any]:
    from wgdesign._design.result.key_figures import key_figures
    from wgdesign._design.store.writing import revision

    return {
        "name": design.spec.name,
        "revision": revision(design),
        **key_figures(design)._asdict(),
        "limits": [asdict(limit) for limit in design.verdict.limits],
        "shortfalls": design.verdict.shortfalls,
        "provenance": design.provenance,
    }


def _print(tables: list[Table], remarks: list[str]) -> None:
    terminal.print_tables(table for table in tables if table.rows)
    for remark in remarks:
        terminal.say(f"{remark[0].upper()}{remark[1:]}.")


def diff(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR DIR...", help="Folders that `design` wrote.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where diff.html goes; by default the last.")] = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Two or more designs side by side: their specs, margins, figures, responses and dimensions."""
    from wgdesign._commands.folder import publishing, require_writable
    from wgdesign._commands.stale_pages import DIFFERENCE_PAGE
    from wgdesign._report.side_by_side import (
        difference_line,
        difference_page,
        difference_remarks,
        difference_tables,
        dimensions_table,
    )

    out = out or terminal.folder_of(folders[-1])
    require_writable(out, [DIFFERENCE_PAGE], force)
    with terminal.showing_progress() as progress:
        difference = wgdesign.diff(folders, progress=progress)
    with publishing(out, force=force) as stage:
        (stage / DIFFERENCE_PAGE).write_text(difference_page(difference), encoding="utf-8")
    if as_json:
        designs = [
            {"folder": str(own), **_record(design)} for own, design in zip(folders, difference.designs, strict=True)
        ]
        changes = {"spec_changes": difference.spec_changes, "dimension_changes_mm": difference.dimension_changes_mm}
        terminal.print_json({"designs": designs, **changes})
        return
    _print(difference_tables(difference), difference_remarks(difference))
    moved = dimensions_table(difference)
    if moved.rows:
        terminal.print_tables([moved._replace(rows=moved.rows[:_MOST_DIMENSIONS_SHOWN])])
    if len(moved.rows) > _MOST_DIMENSIONS_SHOWN:
        terminal.say(f"The page has the other {len(moved.rows) - _MOST_DIMENSIONS_SHOWN}.")
    terminal.say(difference_line(difference))
    terminal.say(f"Open {out / DIFFERENCE_PAGE}")


def _variant_record(variant: wgdesign.Variant) -> dict[str, Any]:
    try:
        value = json.loads(json.dumps(variant.value, allow_nan=False))
    except (TypeError, ValueError):  # TOML has dates and nan, and JSON has neither
        value = variant.label
    folder = str(variant.folder) if variant.folder else None
    record = {"value": value, "met": variant.met, "folder": folder, "refusal": variant.refusal}
    return record | (_record(variant.design) if variant.design else {})


def explore(
    spec: SpecFile,
    vary: Annotated[list[str], typer.Option(metavar="KEY=A,B,C", help="A dotted spec key, and its values.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the designs and explore.html.")],
    start: Earlier = None,
    time_limit: Annotated[float, typer.Option(min=0, help="Seconds for each search; the best so far is kept.")] = 300,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """A design for each value of one spec key, and a page of the trade."""
    from wgdesign._commands.exploring import EXPLORATION_PAGE
    from wgdesign._processes import share_imports, usable_cores
    from wgdesign._report.side_by_side import exploration_line, exploration_remarks, exploration_tables
    from wgdesign._spec.varying import key_and_values

    if len(vary) > 1:
        raise InputError("--vary: is given more than once, and one key is varied at a time")
    key, values = key_and_values(vary[0])
    if usable_cores() > 1:
        share_imports("wgdesign._design.search.pairing")
    with terminal.showing_progress() as progress:
        options: dict[str, Any] = {"start": start, "time_limit_s": time_limit, "cores": usable_cores(), "force": force}
        exploration = wgdesign.explore(spec, key, values, out, progress=progress, **options)
    if as_json:
        terminal.print_json({"key": key, "designs": [_variant_record(own) for own in exploration.variants]})
    else:
        _print(exploration_tables(exploration), exploration_remarks(exploration))
        terminal.say(exploration_line(exploration))
        terminal.say(f"Open {out / EXPLORATION_PAGE}")
    terminal.finish(all(own.design and own.met and not own.design.interrupted for own in exploration.variants))


COMMANDS = (diff, explore)
