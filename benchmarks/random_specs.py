"""Seeded random specs over the range that wgdesign claims."""

from typing import Any

import numpy as np

import wgdesign
from wgdesign._common.units import C_MM_GHZ, Array, cutoff_ghz, loss_db
from wgdesign._layout.flanges import flange_standoff_mm, flange_width_mm
from wgdesign._layout.routes import ISOMETRIES
from wgdesign._spec.catalogue import guides
from wgdesign._spec.envelope import DIRECTIONS, EXTENT_KEYS
from wgdesign._spec.hardware import Hardware
from wgdesign.solver._loss import Metal
from wgdesign.synthesis import chebyshev_circuit

GUIDES = {"WR-90": (8.2, 12.4), "WR-62": (12.4, 18.0), "WR-137": (5.85, 8.2), "WR-28": (26.5, 40.0), "WR-75": (10, 15)}


def random_spec(seed: int) -> dict[str, Any]:
    """One to five bands, 2 to 12 % overall, anywhere in the guide's band that leaves the rule in a single mode."""
    rng = np.random.default_rng(seed)
    bands = int(rng.choice([1, 1, 2, 2, 3, 3, 4, 5]))
    guide = "WR-90" if rng.random() < 0.5 else str(rng.choice(list(GUIDES)[1:]))
    (low, high), fraction = GUIDES[guide], rng.uniform(0.02, 0.12)
    centre = rng.uniform(low / (1 - fraction / 2), min(high / (1 + fraction / 2), 1.03 * high / (1 + fraction)))
    widths = rng.uniform(0.5, 1.5, 2 * bands - 1) * np.where(np.arange(2 * bands - 1) % 2, 0.7, 1)
    edges = centre * (1 + fraction * (np.r_[0, np.cumsum(widths)] / widths.sum() - 0.5))
    spec: dict[str, Any] = {
        "name": f"Random spec {seed}",
        "passbands_ghz": edges.round(4).reshape(-1, 2).tolist(),
        "order": int(rng.integers(2, 11 if bands == 1 else 5)),
        "return_loss_db": int(rng.choice([18, 20, 20, 22])),
    }
    if rng.random() < 0.3:
        zero = round(rng.uniform(1.4, 2.5), 2)
        spec |= {"order": int(rng.integers(4, 9)) if bands == 1 else 4, "zeros": [-zero, zero]}
    elif bands > 2 and rng.random() < 0.4:
        spec["section"] = [(bands - 1) // 2, bands // 2]
    return spec | {"hardware": {"waveguide": guide}}


def _from_an_ideal_filter(
    rng: np.random.Generator, guide: str, edges_ghz: Array, order: int, zeros: list[Any]
) -> dict[str, Any]:
    """A datasheet that this lumped filter meets over temperature with 3 dB to spare, at its cavities' own Q."""
    return_loss_db, cutoff = int(rng.choice([16, 18, 20])), cutoff_ghz(guides()[guide].a_mm)
    cold, hot = [(20, 20), (0, 40), (-20, 60)][rng.integers(3)]
    bands, drift = edges_ghz.reshape(-1, 2), 23.6e-6 * (hot - 20)
    keys = {"passbands_ghz": bands.tolist(), "order": order, "return_loss_db": return_loss_db + 3, "zeros": zeros}
    q = -0.5 / Metal(2.5e7, 0.8).cavity_shift(edges_ghz.mean(), guides()[guide].b_mm).imag
    ideal = wgdesign.synthesise(wgdesign.parse_spec(keys))
    worst_loss_db = max(loss_db(ideal.response(np.linspace(*band, 101), q).s[:, 1, 0]).max() for band in bands)
    span, stopbands = np.ptp(edges_ghz), []
    reach = span * rng.uniform(1.5, 4, 2)
    outer = max(edges_ghz[0] - reach[0], 1.03 * cutoff), min(edges_ghz[-1] + reach[1], 1.97 * cutoff)
    for number, (low, high) in enumerate(np.r_[outer[0], edges_ghz, outer[1]].reshape(-1, 2)):
        f_ghz = np.linspace(low, high, 2001)
        loss = loss_db(ideal.response(f_ghz, q).s[:, 1, 0])
        far = loss[:600].min() if number == 0 else loss[-600:].min() if number == len(bands) else loss.max() - 6
        level_db = np.floor(min(far - 4, rng.uniform(25, 70) if len(bands) == 1 else rng.uniform(12, 35)))
        deep = np.flatnonzero(loss >= level_db + 3)
        run = max(np.split(deep, np.flatnonzero(np.diff(deep) > 1) + 1), key=len)
        band = f_ghz[run[[0, -1]]] * [1 + drift, 1 - drift]
        if level_db >= 10 and band[1] - band[0] > 0.005 * span:
            stopbands.append({"ghz": band.round(5).tolist(), "rejection_db": level_db})
    return {
        "passbands_ghz": (bands * [1 + drift, 1 - drift]).round(5).tolist(),
        "return_loss_db": return_loss_db,
        "insertion_loss_db": round(float(worst_loss_db * 10 ** (3 / 20)), 2),
        "stopband": stopbands,
        "environment": {"temperature_c": [cold, hot]},
        "hardware": {"waveguide": guide, "roughness_um": 0.8, "tolerance_mm": 0},
    }


def _edges_ghz(rng: np.random.Generator, guide: str, bands: int, fraction: float) -> Array:
    low, high = GUIDES[guide]
    centre = rng.uniform(low / (1 - fraction / 2), 0.96 * high / (1 + 0.75 * fraction))
    widths = rng.uniform(0.5, 1.5, 2 * bands - 1) * np.where(np.arange(2 * bands - 1) % 2, 0.7, 1)
    return centre * (1 + fraction * (np.r_[0, np.cumsum(widths)] / widths.sum() - 0.5))


def random_datasheet(seed: int) -> dict[str, Any]:
    """One to three bands in five guides. One band is 0.2 to 20 % wide, and several span 1.5 to 12 %."""
    rng = np.random.default_rng(seed)
    while True:
        bands, guide = int(rng.choice([1, 1, 1, 2, 2, 3])), str(rng.choice(list(GUIDES)))
        fraction = float(np.exp(rng.uniform(*np.log((0.002, 0.2) if bands == 1 else (0.015, 0.12)))))
        order = int(rng.integers(3, 11) if bands == 1 else rng.integers(2, 5))
        keys = _from_an_ideal_filter(rng, guide, _edges_ghz(rng, guide, bands, fraction), order, [])
        if (
            keys["stopband"]
            and keys["insertion_loss_db"] < 10
            and all(low < high for low, high in keys["passbands_ghz"])
        ):
            return {"name": f"Random datasheet {seed}"} | keys


def lopsided_datasheet(seed: int) -> dict[str, Any]:
    """One band, 1 to 8 % wide, with the steep skirt that one or two zeros on one side give."""
    rng = np.random.default_rng(seed)
    guide, side = str(rng.choice(list(GUIDES))), rng.choice([-1, 1])
    zeros = side * rng.uniform(1.2, 1.7) * np.array([1, rng.uniform(1.1, 1.3)])[: rng.integers(1, 3)]
    edges_ghz = _edges_ghz(rng, guide, 1, rng.uniform(0.01, 0.08))
    keys = _from_an_ideal_filter(rng, guide, edges_ghz, int(rng.integers(5, 10)), zeros.round(3).tolist())
    return {"name": f"Lopsided datasheet {seed}"} | keys


def narrow_datasheet(seed: int) -> dict[str, Any]:
    """A random datasheet whose passbands keep only their middle 10 to 40 %, and so lie far from their stopbands."""
    keys = random_datasheet(seed)
    kept = np.random.default_rng(seed).uniform(0.1, 0.4)
    return keys | {"name": f"Narrow datasheet {seed}", "passbands_ghz": narrowed(keys["passbands_ghz"], kept)}


def short_datasheet(seed: int) -> dict[str, Any]:
    """One band, 0.8 to 5 % wide and perhaps with steep skirts, in the length that two rows of cavities need."""
    rng = np.random.default_rng(seed)
    guide, zero = str(rng.choice(list(GUIDES))), round(rng.uniform(1.5, 2.5), 2)
    edges_ghz = _edges_ghz(rng, guide, 1, float(np.exp(rng.uniform(*np.log((0.008, 0.05))))))
    zeros = [[], [], [-zero, zero], [zero], [-zero]][rng.integers(5)]
    keys = _from_an_ideal_filter(rng, guide, edges_ghz, int(rng.integers(5, 9)), zeros)
    length_mm = 2 * flange_standoff_mm(Hardware(waveguide=guide)) + rng.uniform(1.9, 2.4) * C_MM_GHZ / edges_ghz.mean()
    return {"name": f"Short datasheet {seed}", "max_length_mm": round(length_mm)} | keys


def flat_delay_datasheet(seed: int) -> dict[str, Any]:
    """One band, 1 to 4 % wide, whose middle may vary in delay by twice as much as with a pair of imaginary zeros."""
    rng = np.random.default_rng(seed)
    guide, order, zero = str(rng.choice(list(GUIDES))), int(rng.integers(6, 9)), rng.uniform(0.95, 1.2)
    edges_ghz = _edges_ghz(rng, guide, 1, rng.uniform(0.01, 0.04))
    zeros = [f"{zero:.2f}j", f"-{zero:.2f}j"]
    keys = _from_an_ideal_filter(rng, guide, edges_ghz, order, zeros)
    circuit = chebyshev_circuit([edges_ghz], order, keys["return_loss_db"] + 3, zeros)
    (middle_ghz,) = narrowed(keys["passbands_ghz"], rng.uniform(0.5, 0.7))
    delay_ns = 1e9 * circuit.response(np.linspace(*middle_ghz, 201)).s21.group_delay.real
    subband = {"ghz": middle_ghz, "group_delay_variation_ns": round(float(2 * np.ptp(delay_ns)), 3)}
    return {"name": f"Flat-delay datasheet {seed}", "subband": [subband]} | keys


def notch_datasheet(seed: int) -> dict[str, Any]:
    """A stopband 0.2 to 0.8 % wide, whose passbands are two to five times as far from it, and up to the whole band."""
    rng = np.random.default_rng(seed)
    guide = str(rng.choice(list(GUIDES)))
    low, high = GUIDES[guide]
    centre = low + rng.uniform(0.2, 0.75) * (high - low)
    half_width = centre * rng.uniform(0.001, 0.004)
    stopband = centre + half_width * np.array([-1, 1])
    below, above = stopband + 2 * half_width * rng.uniform(2, 5, 2) * [-1, 1]
    reach_below, reach_above = centre * rng.uniform(0.06, 0.4, 2)
    passbands = [[max(low, centre - reach_below), below], [above, min(high, centre + reach_above)]]
    return {
        "name": f"Notch datasheet {seed}",
        "passbands_ghz": np.round(passbands, 4).tolist(),
        "vswr": float(rng.choice([1.4, 1.5, 1.7])),
        "insertion_loss_db": 1.0,
        "stopband": [{"ghz": stopband.round(4).tolist(), "rejection_db": int(rng.integers(20, 46))}],
        "environment": {"temperature_c": [[20, 20], [0, 40], [-20, 60]][rng.integers(3)]},
        "hardware": {"waveguide": guide, "roughness_um": 0.8, "tolerance_mm": 0},
    }


def outline_datasheet(seed: int) -> dict[str, Any]:
    """One or two bands, with ports on any two faces, and mostly at places within about the reach of its cavities."""
    rng = np.random.default_rng(seed)
    guide, bands = str(rng.choice(list(GUIDES))), int(rng.choice([1, 1, 1, 2]))
    order = int(rng.integers(4, 8)) if bands == 1 else 3
    edges_ghz = _edges_ghz(rng, guide, bands, float(np.exp(rng.uniform(*np.log((0.01 * bands, 0.08))))))
    keys = _from_an_ideal_filter(rng, guide, edges_ghz, order, [])
    hardware = Hardware(waveguide=guide)
    flange_mm, pitch_mm = flange_width_mm(hardware), 0.7 * C_MM_GHZ / edges_ghz.mean()
    row_mm = (order + bands - 1) * pitch_mm
    faces, place_mm = [
        ("-x +x", [row_mm * rng.uniform(1.1, 2) + flange_mm, 0]),
        ("-x +x", [row_mm * rng.uniform(1.1, 1.5) + flange_mm, pitch_mm * rng.uniform(-2.5, 2.5)]),
        ("-x +y", flange_mm + row_mm * rng.uniform(0.4, 1.2, 2)),
        ("-y -y", [max((row_mm - pitch_mm) * rng.uniform(0.6, 1.3), 1.1 * flange_mm), 0]),
    ][seed % 4]
    turn = ISOMETRIES[rng.integers(len(ISOMETRIES))]
    first, second = ({"face": turn(DIRECTIONS[name]).name} for name in faces.split())
    if rng.random() < 0.8:
        second["at_mm"] = [round(float(mm), 1) for mm in turn.point(tuple(place_mm))]
    if seed % 4 == 0 and bands == 1:
        keys[EXTENT_KEYS[turn.of_y.axis]] = round(flange_mm * rng.uniform(1.05, 1.3), 1)
    keys["hardware"]["body"] = str(rng.choice(["block", "contoured"]))
    return {"name": f"Outline datasheet {seed}", "port": [first, second]} | keys


def narrowed(bands: list[list[float]], kept: float) -> list[list[float]]:
    """Each range with that share of its width, about its middle."""
    middles = np.mean(bands, axis=1, keepdims=True)
    return (middles + kept * (np.array(bands) - middles)).round(6).tolist()


def with_a_real_tolerance(keys: dict[str, Any]) -> dict[str, Any]:
    """0.02 mm, or 0.01 mm in WR-28."""
    hardware = keys["hardware"]
    return keys | {"hardware": hardware | {"tolerance_mm": 0.01 if hardware["waveguide"] == "WR-28" else 0.02}}


KINDS = {
    "order": random_spec,
    "datasheet": random_datasheet,
    "lopsided": lopsided_datasheet,
    "narrow": narrow_datasheet,
    "short": short_datasheet,
    "delay": flat_delay_datasheet,
    "notch": notch_datasheet,
    "outline": outline_datasheet,
}
