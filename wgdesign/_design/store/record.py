"""design.json as a plain record: where it is, which versions there are, and how an old one is migrated."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from wgdesign._common.arguments import as_path
from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike, read_text

DESIGN_FILE = "design.json"
DESIGN_FORMAT_VERSION = 4
AIM_KEYS = ("passbands_ghz", "order", "return_loss_db", "zeros")
_LIMIT_MB = 5
# The version that added each key. In an older file such a key is the user's own, and moves aside.
_KEYS_SINCE = {"screws": 2, "aim": 2, "alternatives": 2, "plan": 4, "circuits": 4}

Record = dict[str, Any]


def design_path(path: PathLike) -> Path:
    """From a design's folder, or from the file itself."""
    path = as_path(path)
    if not path.is_dir():
        return path
    if not (path / DESIGN_FILE).exists():
        raise InputError(f"{path}: there is no {DESIGN_FILE} here; name a folder that `wgdesign design` wrote")
    return path / DESIGN_FILE


def _without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    """JSON would silently keep the last of two edits to one key."""
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"{key}: given twice; keep one")
    return dict(pairs)


def _from_version_1(record: Record) -> Record:
    """In version 1, only WR-90 had a flange by default."""
    spec = record.get("spec")
    if not isinstance(spec, dict):
        return record
    hardware = spec.get("hardware", {})
    if isinstance(hardware, dict):
        guide_number = re.sub(r"\D", "", str(hardware.get("waveguide", "90")))
        is_wr90 = "a_mm" not in hardware and guide_number == "90"
        spec["hardware"] = {"flange": "UBR100" if is_wr90 else "plain"} | hardware
    return record


def read_record(path: Path) -> Record:
    """With the keys of the present version. `format_version` stays that of the file."""
    text = read_text(path, _LIMIT_MB, words_matter=True)
    try:
        record = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(record, dict) or "format_version" not in record:
        raise InputError(f"{path}: format_version: missing, so this is not a design that wgdesign wrote")
    version = record["format_version"]
    if version not in range(1, DESIGN_FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: format_version: {repr(version)[:20]} is not 1 to {DESIGN_FORMAT_VERSION}, which this release "
            "reads; upgrade wgdesign"
        )
    taken = {key: f"user_{key}" for key, since in _KEYS_SINCE.items() if version < since}
    record = {taken.get(key, key): value for key, value in record.items()}
    return _from_version_1(record) if version == 1 else record
