"""Simulated measurements: a part with known errors, seen through lines, with extra loss and noise."""

import numpy as np

import wgdesign
from wgdesign._common.units import Array, phase_constant
from wgdesign._measurement.diagnosis import fitted_names
from wgdesign._solver.loss import LossyResponse, Metal


def random_errors_mm(design: wgdesign.Design, rng: np.random.Generator, limit_mm: float = 0.05) -> dict[str, float]:
    return {name: float(rng.uniform(-limit_mm, limit_mm)) for name in fitted_names(design)}


def as_built(design: wgdesign.Design, errors_mm: dict[str, float]) -> wgdesign.Design:
    return design.with_dimensions({name: design.dimensions_mm[name] + error for name, error in errors_mm.items()})


def lossy_s(part: wgdesign.Design, f_ghz: Array, conductivity_s_per_m: float) -> Array:
    return LossyResponse(part._solution, Metal(conductivity_s_per_m)).s(f_ghz)


def on_the_bench(f_ghz: Array, s: Array, lines_mm: Array, rng: np.random.Generator) -> wgdesign.Measurement:
    """Through WR-90 lines, with noise of -60 dB rms."""
    delay = np.exp(-1j * np.outer(phase_constant(f_ghz, 22.86), lines_mm))
    noise = 1e-3 / np.sqrt(2) * (rng.standard_normal(s.shape) + 1j * rng.standard_normal(s.shape))
    seen = s * delay[:, :, None] * delay[:, None, :] + noise
    return wgdesign.Measurement("simulated", f_ghz, seen, np.ones((2, 2), bool), has_phase=True)
