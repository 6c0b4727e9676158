"""The way from a result to its views for a notebook.

The views belong to the last stages, and need matplotlib. They are loaded by name when a notebook asks for one, so that
no earlier stage depends on them.
"""

from importlib import import_module
from typing import Any


def views() -> Any:
    return import_module("wgdesign._report.notebook")
