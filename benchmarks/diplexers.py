"""Random diplexers in WR-137 to WR-42, or given ones: whether each is met, and how long that takes.

    python benchmarks/diplexers.py [SPEC ...] [--count 12] [--first-seed 0] [--exact] [--out DIR]

With --out, each design is saved in a folder of its own, for another solver to confirm.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
from whole_datasheets import designed

import wgdesign
from wgdesign._spec.catalogue import guides

GUIDES = ("WR-137", "WR-112", "WR-90", "WR-75", "WR-62", "WR-51", "WR-42")
_WIDTHS = (0.008, 0.09)  # of a channel, over its frequency
_GAPS = (0.3, 5.0)  # between the channels, over the wider one's width
_MOST_OF_THE_BAND = 0.8  # of the guide's, from the lowest edge to the highest


def _log_uniform(rng: np.random.Generator, ends: tuple[float, float]) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))


def diplexer_keys(seed: int) -> dict:
    """Every third has stopbands outside its channels, and in every fourth channel 1 is the higher."""
    rng = np.random.default_rng(seed)
    guide = guides()[GUIDES[seed % len(GUIDES)]]
    band_ghz = guide.high_ghz - guide.low_ghz
    fraction = _log_uniform(rng, _WIDTHS)
    widths_ghz = fraction * (guide.low_ghz + guide.high_ghz) / 2 * rng.uniform(0.6, 1, 2)
    gap_ghz = min(_log_uniform(rng, _GAPS) * widths_ghz.max(), _MOST_OF_THE_BAND * band_ghz - widths_ghz.sum())
    edges_ghz = np.cumsum([0, widths_ghz[0], gap_ghz, widths_ghz[1]])
    edges_ghz += guide.low_ghz + rng.uniform(0.1, 0.9) * (band_ghz - edges_ghz[-1])
    channels = [{"passbands_ghz": [band]} for band in edges_ghz.round(3).reshape(2, 2).tolist()]
    keys = {
        "name": f"Random diplexer {seed}",
        "return_loss_db": int(rng.integers(15, 21)),
        "insertion_loss_db": round(0.6 + 0.016 / fraction / guide.scale**0.5, 1),
        "isolation_db": int(np.clip(45 + 15 * np.log(gap_ghz / widths_ghz.max()) + rng.uniform(0, 15), 25, 80)),
        "channel": channels[::-1] if seed % 4 == 3 else channels,
        "environment": {"temperature_c": [-20, 60]},
        "hardware": {"waveguide": guide.name, "roughness_um": 0.8, "tolerance_mm": 0.02 if guide.scale > 0.6 else 0.01},
    }
    if seed % 3 == 2:
        below = [guide.low_ghz, edges_ghz[0] - 1.5 * widths_ghz[0]]
        above = [edges_ghz[-1] + 1.5 * widths_ghz[1], guide.high_ghz]
        in_band = [np.round(band, 3).tolist() for band in (below, above) if band[0] < band[1]]
        keys["stopband"] = [{"ghz": band, "rejection_db": 30} for band in in_band]
    return keys


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("specs", nargs="*", type=Path)
    parser.add_argument("--count", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--exact", action="store_true", help="with tolerance_mm = 0")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    given = {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in arguments.specs}
    for name, keys in (given or {str(seed): diplexer_keys(seed) for seed in seeds}).items():
        if arguments.exact:
            keys["hardware"] = keys.get("hardware", {}) | {"tolerance_mm": 0}
        design = designed(name, keys)
        if arguments.out:
            wgdesign.save(design, arguments.out / name, force=True)


if __name__ == "__main__":
    main()
