"""What the environment does to a part: thin air, and a metal's size and resistivity against temperature."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from wgdesign._common.files import packaged_table
from wgdesign._common.units import SEA_LEVEL_KPA, Band, Medium
from wgdesign._spec.catalogue import Material
from wgdesign.solver._loss import DRAWN_AT_C, Metal

_ZERO_C_IN_K = 273.15
# The International Standard Atmosphere (ISO 2533). It cools with height up to the tropopause, and then stays as cold.
_TROPOPAUSE_M = 11_000

# Between these, the expansion of room temperature gives a part's size to about 0.01 %.
_STEADY_EXPANSION_C = (-55.0, 150.0)
# Colder than this, resistivity levels off at a value that the metal's purity sets, and is held at its value here.
LEAST_RESISTIVITY_C = -150.0


def pressure_ratio(altitude_m: float) -> float:
    """The standard atmosphere's pressure, over that at sea level."""
    in_troposphere = (1 - 2.25577e-5 * min(altitude_m, _TROPOPAUSE_M)) ** 5.25588
    return float(in_troposphere * math.exp(-max(altitude_m - _TROPOPAUSE_M, 0) / 6341.6))


def density_ratio(altitude_m: float, temperature_c: float, pressure_kpa: float | None = None) -> float:
    """The air's density over that at sea level and 20 C: (p / p0) (293.15 K / T). A sealed guide has its own p."""
    relative_pressure = pressure_kpa / SEA_LEVEL_KPA if pressure_kpa else pressure_ratio(altitude_m)
    return relative_pressure * (_ZERO_C_IN_K + DRAWN_AT_C) / (_ZERO_C_IN_K + temperature_c)


def index_ratio(altitude_m: float) -> float:
    """Air's refractive index, over that at sea level."""
    return Medium.AIR.index_at(SEA_LEVEL_KPA * pressure_ratio(altitude_m)) / Medium.AIR.refractive_index


@cache
def _contractions_ppm(body: str) -> dict[float, float]:
    """A metal's contractions by rising temperature; empty for a metal that has no table."""
    return {float(row["temperature_c"]): float(row[body]) for row in packaged_table("contractions.csv") if body in row}


def growth_of(material: Material, temperature_c: float) -> float:
    """A part's size over its drawn size. At f it responds as the drawn part does at f g.

    From -55 C upwards g = 1 + alpha (T - 20). Below that a metal shrinks ever less, and g follows its table.
    """
    coldest_steady_c, _ = _STEADY_EXPANSION_C
    table = _contractions_ppm(material.body)
    if temperature_c >= coldest_steady_c or not table:
        return 1 + material.expansion_ppm_per_k * 1e-6 * (temperature_c - DRAWN_AT_C)
    table = table | {coldest_steady_c: material.expansion_ppm_per_k * (DRAWN_AT_C - coldest_steady_c)}
    return 1 - 1e-6 * float(np.interp(temperature_c, list(table), list(table.values())))


def warmed(walls: Metal, material: Material, temperature_c: float) -> Metal:
    """Walls at 20 C, as they are at another temperature: rho = rho_20 (1 + c (T - 20))."""
    rise = material.resistivity_per_k * (max(temperature_c, LEAST_RESISTIVITY_C) - DRAWN_AT_C)
    return replace(walls, conductivity_s_per_m=walls.conductivity_s_per_m / (1 + rise))


def beyond_the_table(material: Material, range_c: Band) -> str | None:
    """Why the metal's size is not known over this range; None if it is."""
    cold_c, hot_c = range_c
    coldest_steady_c, hottest_steady_c = _STEADY_EXPANSION_C
    if hot_c > hottest_steady_c:
        return (
            f"the expansion of {material.name} is known only up to {hottest_steady_c:g} C, and at {hot_c:g} C it is "
            "greater than the table says"
        )
    if cold_c < coldest_steady_c and not _contractions_ppm(material.body):
        return (
            f"the contraction of {material.name} is known only down to {coldest_steady_c:g} C; for {cold_c:g} C, "
            "choose another material"
        )
    return None
