"""Simulated measurements: a part with known errors, seen through lines, with extra loss and noise.

Run as a script, it writes the simulated sweeps in examples/.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

import wgdesign
from wgdesign._common.network import touchstone_text
from wgdesign._common.units import Array, Medium, phase_constant
from wgdesign._design.design import part_of, sweeps_of
from wgdesign._design.judging import nominal_verdict
from wgdesign._solver.loss import Metal, with_real_walls


def random_errors_mm(
    design: wgdesign.Design, rng: np.random.Generator, limit_mm: float = 0.02, screws_mm: float = 0.1
) -> dict[str, float]:
    """In every dimension that a shop cuts, and in every screw."""
    layout = part_of(design).layout
    names = np.array(layout.names)[layout.machined].tolist()
    return {name: float(rng.uniform(-1, 1) * (screws_mm if name in design.screws else limit_mm)) for name in names}


def as_built(design: wgdesign.Design, errors_mm: Mapping[str, float]) -> wgdesign.Design:
    return design.with_dimensions({name: design.dimensions_mm[name] + error for name, error in errors_mm.items()})


def lossy_s(part: wgdesign.Design, f_ghz: Array, conductivity_s_per_m: float) -> Array:
    return with_real_walls(part_of(part).solution, Metal(conductivity_s_per_m)).s(f_ghz)


def on_the_bench(
    f_ghz: Array, s: Array, lines_mm: Array, rng: np.random.Generator, a_mm: float = 22.86, noise_db: float = -60
) -> wgdesign.Measurement:
    """Through lengths of guide full of air, with that rms noise."""
    delay = np.exp(-1j * np.outer(phase_constant(f_ghz, a_mm, Medium.AIR.refractive_index), lines_mm))
    noise = 10 ** (noise_db / 20) / np.sqrt(2) * (rng.standard_normal(s.shape) + 1j * rng.standard_normal(s.shape))
    seen = s * delay[:, :, None] * delay[:, None, :] + noise
    return wgdesign.Measurement("simulated", f_ghz, seen, np.ones((2, 2), bool), has_phase=True)


def swept(part: wgdesign.Design, rng: np.random.Generator, noise_db: float = -60) -> wgdesign.Measurement:
    """A sweep of a built part across all its bands, through unknown lines."""
    f_ghz = sweeps_of(part).full_ghz
    lines_mm = rng.uniform(0, 200, 2)
    return on_the_bench(f_ghz, part_of(part).response.s(f_ghz), lines_mm, rng, part.spec.hardware.guide.a_mm, noise_db)


def is_in_spec(part: wgdesign.Design) -> bool:
    """The truth about a built part, by a full solve."""
    return nominal_verdict(part.spec, part_of(part)).margin_db >= 0


def turned(part: wgdesign.Design, moves_mm: Mapping[str, float], rng: np.random.Generator) -> wgdesign.Design:
    """Each move made with up to 10 % of error, and no further than its screw can go."""
    depths_mm = {name: part.dimensions_mm[name] + mm * rng.uniform(0.9, 1.1) for name, mm in moves_mm.items()}
    return part.with_dimensions({name: np.clip(mm, *part.screws[name].travel_mm) for name, mm in depths_mm.items()})


def main() -> None:
    examples, rng = Path(__file__).parent.parent / "examples", np.random.default_rng(0)
    design, f_ghz = wgdesign.design(examples / "dual_band.toml"), np.linspace(8.5, 9.0, 401)
    errors_mm = {"R1.length": -0.02, "R1-R2.width": 0.04, "R4.length": 0.03}
    s = lossy_s(as_built(design, errors_mm), f_ghz, 1.5e7)
    notes = [
        "SIMULATED, not measured: the design of dual_band.toml with 1.5e7 S/m walls and -60 dB of noise",
        f"lines of 40 and 65 mm, and these errors in mm: {errors_mm}",
    ]
    data = on_the_bench(f_ghz, s, np.array([40.0, 65.0]), rng)
    (examples / "dual_band_simulated.s2p").write_text(touchstone_text(f_ghz, data.s.round(6), notes))
    design, f_ghz = wgdesign.design(examples / "two_channel.toml"), np.linspace(8.48, 10.62, 857)
    part = as_built(design, random_errors_mm(design, rng))
    for name in ("first", "second"):
        data = on_the_bench(f_ghz, part_of(part).response.s(f_ghz), np.array([40.0, 65.0]), rng)
        notes = [f"SIMULATED, not measured: the {name} sweep of a part cut to two_channel.toml, with -60 dB of noise"]
        (examples / f"two_channel_{name}_sweep.s2p").write_text(touchstone_text(f_ghz, data.s.round(5), notes))
        part = turned(part, wgdesign.tune(design, data).screw_moves_mm, rng)


if __name__ == "__main__":
    main()
