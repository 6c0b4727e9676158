"""The pages that checks leave in a design's folder, and which of them are of another revision of it."""

import re
from pathlib import Path

from wgdesign._design.result.design import Design
from wgdesign._design.store.writing import revision

VERIFICATION_PAGE = "verify.html"
COMPARISON_PAGE = "compare.html"
BATCH_TABLE = "compare.csv"
TUNING_PAGE = "tune.html"
DIFFERENCE_PAGE = "diff.html"

_REVISION_TAG = re.compile(rb'<meta name="revision" content="(\w+)">')


def _revision_of(page: Path) -> str | None:
    try:
        tag = _REVISION_TAG.search(page.read_bytes())
    except OSError:
        return None
    return tag[1].decode() if tag else None


def stale_pages(folder: Path, design: Design, was_edited: bool) -> list[str]:
    """A page from a release that named no revision is trusted for as long as design.json is as it was written."""
    trusted = (revision(design),) if was_edited else (revision(design), None)
    pages = (VERIFICATION_PAGE, COMPARISON_PAGE, TUNING_PAGE, DIFFERENCE_PAGE)
    return [name for name in pages if _revision_of(folder / name) not in trusted]
