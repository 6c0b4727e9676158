"""Simulated measurements: a part with known errors, seen through lines, with extra loss and noise.

Run as a script, it writes examples/dual_band_simulated.s2p.
"""

from pathlib import Path

import numpy as np

import wgdesign
from wgdesign._common.network import touchstone_text
from wgdesign._common.units import Array, phase_constant
from wgdesign._design.design import part_of
from wgdesign._measurement.diagnosis import fitted_names
from wgdesign._solver.loss import LossyResponse, Metal


def random_errors_mm(design: wgdesign.Design, rng: np.random.Generator, limit_mm: float = 0.05) -> dict[str, float]:
    return {name: float(rng.uniform(-limit_mm, limit_mm)) for name in fitted_names(design)}


def as_built(design: wgdesign.Design, errors_mm: dict[str, float]) -> wgdesign.Design:
    return design.with_dimensions({name: design.dimensions_mm[name] + error for name, error in errors_mm.items()})


def lossy_s(part: wgdesign.Design, f_ghz: Array, conductivity_s_per_m: float) -> Array:
    return LossyResponse(part_of(part).solution, Metal(conductivity_s_per_m)).s(f_ghz)


def on_the_bench(f_ghz: Array, s: Array, lines_mm: Array, rng: np.random.Generator) -> wgdesign.Measurement:
    """Through WR-90 lines, with noise of -60 dB rms."""
    delay = np.exp(-1j * np.outer(phase_constant(f_ghz, 22.86), lines_mm))
    noise = 1e-3 / np.sqrt(2) * (rng.standard_normal(s.shape) + 1j * rng.standard_normal(s.shape))
    seen = s * delay[:, :, None] * delay[:, None, :] + noise
    return wgdesign.Measurement("simulated", f_ghz, seen, np.ones((2, 2), bool), has_phase=True)


def main() -> None:
    examples = Path(__file__).parent.parent / "examples"
    design, f_ghz = wgdesign.design(wgdesign.load_spec(examples / "dual_band.toml")), np.linspace(8.5, 9.0, 401)
    errors_mm = {"R1.length": -0.02, "R1-R2.width": 0.04, "R4.length": 0.03}
    s = lossy_s(as_built(design, errors_mm), f_ghz, 1.5e7)
    notes = [
        "SIMULATED, not measured: the design of dual_band.toml with 1.5e7 S/m walls and -60 dB of noise",
        f"lines of 40 and 65 mm, and these errors in mm: {errors_mm}",
    ]
    data = on_the_bench(f_ghz, s, np.array([40.0, 65.0]), np.random.default_rng(0))
    (examples / "dual_band_simulated.s2p").write_text(touchstone_text(f_ghz, data.s.round(6), notes))


if __name__ == "__main__":
    main()
