"""Entries of CST's history list, and the VBA that holds their text."""

import re
import textwrap
from typing import NamedTuple

_LONGEST_LITERAL = 900  # characters. VBA refuses a line of over 1,023, and a long part's expressions pass that


class HistoryStep(NamedTuple):
    """CST drops an entry if the next has the same title, so no two may share one."""

    title: str
    lines: list[str]

    @property
    def pieces(self) -> list[str]:
        """VBA expressions that make the entry's script when they are joined."""
        pieces: list[str] = []
        for line in self.lines:
            pieces += map(
                vba_string, textwrap.wrap(line, _LONGEST_LITERAL, drop_whitespace=False, break_on_hyphens=False)
            )
            pieces[-1] += " & vbCrLf"
        return pieces


def vba_string(text: str) -> str:
    """A VBA expression for any text, in ASCII, since macros are read in the system's code page."""
    pieces = []
    for ascii_run, other_letter in re.findall(r"([ -~]+)|(.)", text, re.DOTALL):
        if ascii_run:
            pieces.append('"' + ascii_run.replace('"', '""') + '"')
        else:
            utf16_units = memoryview(other_letter.encode("utf-16-le")).cast("H")
            pieces += [f"ChrW({unit})" for unit in utf16_units]
    return " & ".join(pieces) or '""'


def call(method: str, *arguments: object) -> str:
    """Every argument is quoted, as in a history that CST records. CST evaluates those that stand for numbers."""
    quoted = ", ".join(f'"{argument}"' for argument in arguments)
    return f"{method} {quoted}".strip()


def with_block(target: str, *calls: tuple[str, *tuple[object, ...]]) -> list[str]:
    """Each call is a method's name and its arguments."""
    return [f"With {target}", *(call(f".{method}", *arguments) for method, *arguments in calls), "End With"]
