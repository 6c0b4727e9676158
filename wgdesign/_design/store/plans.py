"""A plan as the `plan` and `layout` keys of design.json (docs/files.md)."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, Field

from wgdesign._common.errors import InputError
from wgdesign._common.units import X, Y
from wgdesign._design.store.record import Record
from wgdesign._layout.arrangement import Arrangement
from wgdesign._layout.builders import DOWN, UP
from wgdesign._layout.plan import Cavity, Iris, Joint, Mode, Plan, Role

_AXES = ("x", "y")
_WALLS = {"+x": (X, UP), "-x": (X, DOWN), "+y": (Y, UP), "-y": (Y, DOWN)}
_ROLES = {role.name.lower(): role for role in Role}
_JOINTS = {joint.name.lower(): joint for joint in Joint}
Choice = TypeVar("Choice")


class _StoredCavity(BaseModel, extra="forbid"):
    name: str
    role: str
    mode: Mode
    axis: Literal["x", "y"]
    port: Annotated[int, Field(ge=1)] | None = None
    channel: int | None = 1
    has_own_width: bool = False


class _StoredIris(BaseModel, extra="forbid"):
    ends: tuple[str, str]
    wall: str  # of its first cavity
    joint: str = "iris"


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
    walls = {direction: wall for wall, direction in _WALLS.items()}
    irises = [
        _StoredIris(
            ends=(own.parent.name, own.child.name), wall=walls[own.normal, own.sign], joint=own.joint.name.lower()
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
        normal, sign = _chosen(f"irises.{number}.wall", iris.wall, _WALLS)
        irises.append(Iris(parent, child, normal, sign, _chosen(f"irises.{number}.joint", iris.joint, _JOINTS)))
    plan = Plan(tuple(cavities), tuple(irises), frozenset(map(frozenset, stored.twins)))
    if plan.twins and not plan.symmetry:
        raise InputError("twins: the plan is not symmetric in these pairs; leave the key out")
    return plan


def layout_record(arrangement: Arrangement) -> Record:
    if arrangement.channels:
        return {"order": arrangement.order, "channels": [layout_record(own) for own in arrangement.channels]}
    return {key: value for key, value in asdict(arrangement).items() if key != "channels"}
