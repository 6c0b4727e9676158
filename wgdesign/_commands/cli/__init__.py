"""The `wgdesign` command: a thin shell on the API. Each command imports its own stages, to start quickly."""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Annotated

import typer

from wgdesign._commands.cli import bench, checks, designs, measurements, trades
from wgdesign._commands.cli.terminal import BAD_INPUT, SPELL_OUT
from wgdesign._common.messages import InputError
from wgdesign._common.signals import exiting_when_terminated
from wgdesign._common.version import VERSION

app = typer.Typer(
    help="Waveguide filters, from a datasheet to a machined and tuned part.\n\n"
    "Exit status: 0 done; 2 bad input; 3 results written, but the spec is missed.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (*designs.COMMANDS, *trades.COMMANDS, *checks.COMMANDS, *measurements.COMMANDS, *bench.COMMANDS):
    app.command(command.__name__.removesuffix("_part"))(command)  # `import` is a keyword


def _show_version(asked: bool) -> None:
    if asked:
        print(f"wgdesign {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin, and take the core that gmsh could use
    gc.set_threshold(100_000)  # loading the libraries otherwise spends a fifth of its time looking for garbage
    atexit.register(gc.freeze)  # and so does ending, for a quarter of a second
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # as under pythonw
            setattr(sys, name, io.StringIO())
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        with exiting_when_terminated():
            app(prog_name="wgdesign")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
