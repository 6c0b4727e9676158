"""Seeded random specs over the range that wgdesign claims."""

from typing import Any

import numpy as np

_GUIDES = {"WR-90": (8.2, 12.4), "WR-62": (12.4, 18.0), "WR-137": (5.85, 8.2), "WR-28": (26.5, 40.0), "WR-75": (10, 15)}


def random_spec(seed: int) -> dict[str, Any]:
    """One to five bands, 2 to 12 % overall, anywhere in the guide's band that leaves the rule in a single mode."""
    rng = np.random.default_rng(seed)
    bands = int(rng.choice([1, 1, 2, 2, 3, 3, 4, 5]))
    guide = "WR-90" if rng.random() < 0.5 else str(rng.choice(list(_GUIDES)[1:]))
    (low, high), fraction = _GUIDES[guide], rng.uniform(0.02, 0.12)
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
