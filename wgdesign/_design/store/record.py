"""design.json as a plain record: where it is, how an old version is migrated, and how it holds a plan."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, Field

from wgdesign._common.arguments import as_path
from wgdesign._common.files import PathLike, read_text
from wgdesign._common.messages import InputError
from wgdesign._common.units import X
from wgdesign._layout.arrangement import Arrangement
from wgdesign._layout.plan import Cavity, Iris, Joint, Mode, Plan, Role
from wgdesign._spec.envelope import DIRECTIONS, Direction

DESIGN_FILE = "design.json"
DESIGN_FORMAT_VERSION = 4
AIM_KEYS = ("passbands_ghz", "order", "return_loss_db", "zeros")
# The version that added each key. In an older file such a key is the user's own, and moves aside.
_KEYS_SINCE = {"screws": 2, "aim": 2, "alternatives": 2, "plan": 4, "circuits": 4, "provenance": 4}

Record = dict[str, Any]
_AnyCase = BeforeValidator(lambda typed: str(typed).strip().lower())

_AXES = ("x", "y")
_ROLES = {role.name.lower(): role for role in Role}
_JOINTS = {joint.name.lower(): joint for joint in Joint}
Choice = TypeVar("Choice")


def design_path(path: PathLike) -> Path:
    """The file's path, from a design's folder, or from the file itself."""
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
    """The record with its flange written out, since in version 1 only WR-90 had one by default."""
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
    """The record with the keys of the present version. `format_version` stays that of the file."""
    text = read_text(path, limit_mb=5, words_matter=True)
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
    spec = record.get("spec")
    if isinstance(spec, dict) and isinstance(spec.setdefault("hardware", {}), dict):
        spec["hardware"].setdefault("body_version", 1)
    return _from_version_1(record) if version == 1 else record


class _StoredCavity(BaseModel, extra="forbid"):
    name: str
    role: Annotated[str, _AnyCase]
    mode: Annotated[Mode, BeforeValidator(lambda typed: str(typed).strip().upper())]
    axis: Annotated[Literal["x", "y"], _AnyCase]
    port: Annotated[int, Field(ge=1)] | None = None
    channel: int | None = 1
    has_own_width: bool = False


class _StoredIris(BaseModel, extra="forbid"):
    ends: tuple[str, str]
    wall: Annotated[str, _AnyCase]  # of its first cavity
    joint: Annotated[str, _AnyCase] = "iris"
    lobes: tuple[int, int] = (1, 1)  # counted from 1


class StoredPlan(BaseModel, extra="forbid"):
    cavities: list[_StoredCavity]
    irises: list[_StoredIris]
    twins: list[tuple[str, str]] = []


def plan_record(plan: Plan) -> Record:
    cavities = [
        _StoredCavity(
            name=cavity.name,
            role=cavity.role.name.lower(),
            mode=cavity.mode,
            axis="x" if cavity.axis == X else "y",
            port=None if cavity.port is None else cavity.port + 1,
            channel=cavity.channel,
            has_own_width=cavity.has_own_width,
        )
        for cavity in plan.cavities
    ]
    irises = [
        _StoredIris(
            ends=(own.parent.name, own.child.name),
            wall=Direction(own.normal, own.sign).name,
            joint=own.joint.name.lower(),
            lobes=(own.lobes[0] + 1, own.lobes[1] + 1),
        )
        for own in plan.irises
    ]
    twins = sorted((min(pair), max(pair)) for pair in plan.twins)
    return StoredPlan(cavities=cavities, irises=irises, twins=twins).model_dump(mode="json", exclude_defaults=True)


def _chosen(key: str, name: str, choices: Mapping[str, Choice]) -> Choice:
    if name not in choices:
        raise InputError(f"{key}: {name[:20]!r} is not one of {', '.join(choices)}")
    return choices[name]


def plan_from(stored: StoredPlan) -> Plan:
    cavities = []
    for number, own in enumerate(stored.cavities):
        role = _chosen(f"cavities.{number}.role", own.role, _ROLES)
        port = None if own.port is None else own.port - 1
        cavities.append(Cavity(own.name, role, _AXES.index(own.axis), own.mode, port, own.channel, own.has_own_width))
    by_name = {cavity.name: cavity for cavity in cavities}
    irises = []
    for number, iris in enumerate(stored.irises):
        parent, child = (_chosen(f"irises.{number}.ends", name, by_name) for name in iris.ends)
        normal, sign = _chosen(f"irises.{number}.wall", iris.wall, DIRECTIONS)
        joint = _chosen(f"irises.{number}.joint", iris.joint, _JOINTS)
        irises.append(Iris(parent, child, normal, sign, joint, lobes=(iris.lobes[0] - 1, iris.lobes[1] - 1)))
    plan = Plan(tuple(cavities), tuple(irises), frozenset(map(frozenset, stored.twins)))
    if plan.twins and not plan.symmetry:
        raise InputError("twins: the plan is not symmetric in these pairs; leave the key out")
    return plan


def layout_record(arrangement: Arrangement) -> Record:
    if arrangement.channels:
        return {"order": arrangement.order, "channels": [layout_record(own) for own in arrangement.channels]}
    return {key: value for key, value in asdict(arrangement).items() if key != "channels"}
