"""The files that need matplotlib and ezdxf, and a second process to make them in.

Those libraries take as long to load as a small filter takes to design, so the command loads them meanwhile.
"""

import gc
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from wgdesign._commands.folder import tidy
from wgdesign._processes import end_with_the_parent, importing_as_here, process_context, usable_cores

if TYPE_CHECKING:
    from wgdesign._body.block import Block
    from wgdesign._design.result.design import Design

Files = dict[str, bytes]
LAYOUT_PICTURE = "layout.png"  # goes into the report, and not into the folder


def picture_files(design: "Design", block: "Block") -> Files:
    """The pictures and the DXF. They need no verdict, so they can be made while it is found."""
    from wgdesign._design.result.design import part_of
    from wgdesign._processes import one_thread
    from wgdesign._report.pictures import pictures
    from wgdesign.export._shop.drawing import dxf_bytes

    with one_thread():
        overview_png, layout_png = pictures(design)
    return {
        "overview.png": overview_png,
        LAYOUT_PICTURE: layout_png,
        "profile.dxf": dxf_bytes(part_of(design).pocket, block),
    }


def drawing_files(design: "Design", block: "Block") -> Files:
    from wgdesign.export._shop.drawing import drawing_pdf

    return {"drawing.pdf": drawing_pdf(design, block)}


def _get_ready() -> None:
    gc.disable()  # looking for garbage would add a quarter of a second, and this process is short-lived
    for module in ("export._shop.drawing", "_report.pictures"):
        import_module(f"wgdesign.{module}")


def _start_helper(folder: Path) -> Executor | None:
    if usable_cores() == 1:
        return None
    try:
        with importing_as_here():
            helper = ProcessPoolExecutor(1, process_context(), end_with_the_parent, (partial(tidy, folder),))
            helper.submit(_get_ready)
    except (OSError, NotImplementedError):
        return None
    return helper


@contextmanager
def helper_process(folder: Path) -> Iterator[Executor | None]:
    """None where a second process cannot be had, or would have no core to run on.

    If the command is killed, the helper removes what that has left in its output `folder`.
    """
    others = set(multiprocessing.active_children())
    helper = _start_helper(folder)
    try:
        yield helper
    finally:
        if helper:
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
            helper.shutdown(cancel_futures=True)


def started(helper: Executor | None, make: Callable[[], Files]) -> Callable[[], Files]:
    """A function that gives the files: from the helper, or made on the spot if there is none or it has died."""
    try:
        future: Future[Files] | None = helper.submit(make) if helper else None
    except BrokenExecutor:
        future = None

    @cache
    def files() -> Files:
        with suppress(BrokenExecutor):
            if future:
                return future.result()
        return make()

    return files
