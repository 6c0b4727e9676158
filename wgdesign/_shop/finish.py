"""The drawing's callouts for the metal, its plating and its roughness. Each is tied to the skin depth."""

import math
from functools import cache
from typing import NamedTuple

from wgdesign._common.files import packaged_table
from wgdesign._spec.model import Spec
from wgdesign.solver._loss import Metal

_SKIN_DEPTHS = 5  # of plating: under 1 % of the current flows below that
_PLATING_RANGE = 1.5  # the thickest over the thinnest, which a plater can hold in a pocket
_RQ_OVER_RA = 1.25  # for a random surface; the tool marks of milling give less, so the Ra is on the safe side
_POLISHED_SKIN_DEPTHS = 0.15  # as an Rq, which adds 4 % to the walls' resistance


class Plating(NamedTuple):
    base: str
    metal: str
    standard: str


@cache
def _platings() -> dict[str, Plating]:
    return {
        row["material"]: Plating(row["base"], row["metal"], row["standard"]) for row in packaged_table("platings.csv")
    }


def _skin_depth_um(conductivity_s_per_m: float, f_ghz: float) -> float:
    return 1e3 * float(Metal(conductivity_s_per_m).skin_depth_mm(f_ghz))


def _two_digits_down(value: float) -> float:
    step = 10 ** (math.floor(math.log10(value)) - 1)
    return math.floor(round(value / step, 6)) * step


def material_note(spec: Spec) -> str:
    hardware = spec.hardware
    plating = _platings().get(hardware.material)
    note = f"Material: {plating.base if plating else hardware.metal.description}. Dimensions apply at 20 C."
    if hardware.conductivity_s_per_m:
        return f"{note} The design needs walls that conduct {hardware.conductivity_s_per_m / 1e6:.3g} MS/m."
    return note


def plating_note(spec: Spec) -> str:
    """The skin is deepest at the lowest frequency."""
    hardware = spec.hardware
    low_ghz, _ = spec.passbands_ghz[0]
    skin_um = _skin_depth_um(hardware.metal.conductivity_s_per_m, low_ghz)
    skin = f"{skin_um:.2g} µm at {low_ghz:g} GHz"
    plating = _platings().get(hardware.material)
    if plating is None:
        return (
            f"Plating: none. The skin depth is {skin}, so do not anodise, nickel-plate or paint the pocket, the joint "
            "or the port faces."
        )
    thinnest_um = math.ceil(_SKIN_DEPTHS * skin_um)
    return (
        f"Plating: {plating.metal} to {plating.standard}, {thinnest_um} to {math.ceil(_PLATING_RANGE * thinnest_um)} "
        f"µm in the pocket, on the joint and on the port faces. That is at least {math.floor(thinnest_um / skin_um)} "
        f"skin depths of {skin}. Any nickel goes under it, and nothing over it. "
        "Dimensions apply after plating: allow for it and its underlayer."
    )


def roughness_note(spec: Spec) -> str:
    hardware = spec.hardware
    _, top_ghz = spec.passbands_ghz[-1]
    polished_um = _POLISHED_SKIN_DEPTHS * _skin_depth_um(hardware.metal.conductivity_s_per_m, top_ghz)
    rq_um = hardware.roughness_um or _two_digits_down(polished_um)
    finish = f"Ra {_two_digits_down(rq_um / _RQ_OVER_RA):g} µm, which is Rq (rms) {rq_um:g} µm, or finer"
    if hardware.roughness_um:
        return f"Finish in the pocket and under the lid: {finish}."
    return f"Polish the pocket and the lid's underside to {finish}. The predicted loss is for polished walls."
