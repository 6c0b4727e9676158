"""Datasheets with harmonics in random guides, and examples asked for less length or more power than they have.

    python benchmarks/whole_datasheets.py harmonics [--count 12] [--first-seed 0] [--exact] [--out DIR]
    python benchmarks/whole_datasheets.py ratings [EXAMPLE ...]

With --out, each design is saved in a folder of its own, for another solver to confirm.
"""

import argparse
import time
import tomllib
from pathlib import Path

import numpy as np

import wgdesign
from wgdesign._common.units import cutoff_ghz
from wgdesign._processes import usable_cores
from wgdesign._spec.catalogue import guides

EXAMPLES = Path(__file__).parent.parent / "examples"
GUIDES = ("WR-229", "WR-137", "WR-112", "WR-75", "WR-62", "WR-42", "WR-28")
AMPLE = {"max_length_mm": 1e4, "power_w": 1e-3}  # so that the verdict gives the part's own figures


def harmonic_keys(seed: int, exact: bool) -> dict:
    """Rejection from DC to 1.6 or 1.7 times the centre, and at the second harmonic. Every third has no gap between."""
    rng = np.random.default_rng(seed)
    guide = guides()[GUIDES[seed % len(GUIDES)]]
    centre_ghz = rng.uniform(1.35, 1.7) * cutoff_ghz(guide.a_mm)
    half_width = rng.uniform(0.007, 0.018)
    edges = 1 + half_width * np.array([-1, 1])
    below, above = 1 + half_width * rng.uniform(3.8, 5) * np.array([-1, 1])
    band_top = guide.high_ghz / centre_ghz
    far = [[band_top, 2 * edges[1]]] if seed % 3 == 2 else [[band_top, rng.uniform(1.6, 1.7)], 2 * edges]
    far_db = int(rng.integers(25, 41))
    stopbands = [([0, below], 50), ([above, band_top], 45), *((band, far_db) for band in far)]

    def in_ghz(band) -> list[float]:
        return (centre_ghz * np.array(band)).round(3).tolist()

    return {
        "passbands_ghz": [in_ghz(edges)],
        "vswr": 1.3,
        "insertion_loss_db": round(guide.scale**-0.5, 1),
        "ripple_db": 0.5,
        "stopband": [{"ghz": in_ghz(band), "rejection_db": level} for band, level in stopbands],
        "environment": {"temperature_c": [-20, 60]},
        "hardware": {
            "waveguide": guide.name,
            "roughness_um": 0.8,
            "tolerance_mm": 0 if exact else round(min(0.02, 0.02 * guide.scale), 3),
        },
    }


def designed(label: str, keys: dict) -> wgdesign.Design:
    started = time.perf_counter()
    design = wgdesign.design(wgdesign.parse_spec(keys), cores=usable_cores())
    verdict = design.verdict
    (chosen,) = [part for part in design.alternatives if part.chosen]
    yield_text = f", yield {verdict.yields.tuned:.0%}" if verdict.yields else ""
    outcome = "met" if verdict.met else f"MISSED: {'; '.join(verdict.shortfalls)}"
    seconds = time.perf_counter() - started
    print(f"{label}: {chosen.description}, {chosen.screws} screws{yield_text}, {seconds:.0f} s, {outcome}", flush=True)
    return design


def harmonics(arguments: argparse.Namespace) -> None:
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        keys = harmonic_keys(seed, arguments.exact)
        design = designed(f"{seed} {keys['hardware']['waveguide']}", keys)
        if arguments.out:
            wgdesign.save(design, arguments.out / str(seed), force=True)


def ratings(arguments: argparse.Namespace) -> None:
    for name in arguments.examples:
        keys = tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))
        design = designed(name, keys)
        rated = wgdesign.Design(design.spec.model_copy(update=AMPLE), design._part, design._origin)
        length_mm, power_w = (finding.worst for finding in rated.verdict.limits[-2:])
        asked = [
            {"max_length_mm": length_mm - 15 * design.spec.hardware.guide.scale},
            {"power_w": 1.1 * power_w},
            {"max_length_mm": 0.4 * length_mm},
            {"power_w": 10 * power_w},
        ]
        for more in asked:
            designed(f"  {', '.join(f'{key} = {value:.5g}' for key, value in more.items())}", keys | more)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    trials = parser.add_subparsers(required=True)
    of_harmonics = trials.add_parser("harmonics")
    of_harmonics.add_argument("--count", type=int, default=12)
    of_harmonics.add_argument("--first-seed", type=int, default=0)
    of_harmonics.add_argument("--exact", action="store_true", help="with tolerance_mm = 0")
    of_harmonics.add_argument("--out", type=Path)
    of_harmonics.set_defaults(run=harmonics)
    of_ratings = trials.add_parser("ratings")
    of_ratings.add_argument("examples", nargs="*", default=["radar"])
    of_ratings.set_defaults(run=ratings)
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
