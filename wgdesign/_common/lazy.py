"""Public names that load on first use, so that importing a package is quick."""

import ast
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def on_first_use(package: str, init_file: str) -> Callable[[str], Any]:
    """A package's `__getattr__`. It finds each name where the package imports it under `if TYPE_CHECKING:`."""
    nodes = ast.walk(ast.parse(Path(init_file).read_bytes()))
    homes = {name.name: node.module for node in nodes if isinstance(node, ast.ImportFrom) for name in node.names}

    def load(name: str) -> Any:
        home = homes.get(name)
        if home is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}") if home == package else getattr(import_module(home), name)

    return load
