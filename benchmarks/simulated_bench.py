"""Simulated measurements: a part with known errors, seen through lines, with extra loss and noise.

Run as a script, it writes the simulated sweeps in examples/.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from skrf import Network

import wgdesign
from wgdesign import Medium
from wgdesign._common.sparameters import as_network, touchstone_text
from wgdesign._common.units import Array, phase_constant, wavenumber
from wgdesign._design.result.design import part_of, sweeps_of
from wgdesign._design.result.judging import nominal_verdict
from wgdesign.solver import solve_pocket


def random_errors_mm(
    design: wgdesign.Design, rng: np.random.Generator, limit_mm: float = 0.02, screws_mm: float = 0.1
) -> dict[str, float]:
    """In every dimension that a shop cuts, and in every screw."""
    layout = part_of(design).layout
    names = np.array(layout.names)[layout.machined].tolist()
    return {name: float(rng.uniform(-1, 1) * (screws_mm if name in design.screws else limit_mm)) for name in names}


def common_errors_mm(design: wgdesign.Design, error_mm: float) -> dict[str, float]:
    """As from a worn cutter: every length and width grows by the error, and every iris thins by it."""
    signs = {"length": 1, "width": 1, "thickness": -1}
    return {name: error_mm * signs.get(name.rpartition(".")[2], 0) for name in design.dimensions_mm}


def as_built(design: wgdesign.Design, errors_mm: Mapping[str, float]) -> wgdesign.Design:
    return design.with_dimensions({name: design.dimensions_mm[name] + error for name, error in errors_mm.items()})


def lossy_s(part: wgdesign.Design, f_ghz: Array, conductivity_s_per_m: float) -> Array:
    return solve_pocket(part.pocket, part.spec.centre_ghz, conductivity_s_per_m).response(f_ghz).s


class Adapter(NamedTuple):
    """From coax to guide: some coaxial line, and then two reflecting steps, each followed by some guide."""

    coax_mm: float
    steps: Array  # their complex reflections
    guides_mm: Array
    loss_db: float

    @classmethod
    def at_random(cls, design: wgdesign.Design, rng: np.random.Generator, most_vswr: float) -> "Adapter":
        """Its worst VSWR in the design's passbands is anywhere from 1 to `most_vswr`."""
        a_mm = design.spec.hardware.guide.a_mm
        steps = np.array([1, rng.uniform(0, 0.5)]) * np.exp(2j * np.pi * rng.uniform(size=2))
        trial = cls(a_mm * rng.uniform(0.5, 2), 0.01 * steps, a_mm * rng.uniform(0.3, 1.5, 2), rng.uniform(0, 0.1))
        f_ghz = np.concatenate([np.linspace(*band, 9) for band in design.spec.passbands_ghz])
        worst = np.abs(trial.network(f_ghz, a_mm).s[:, 1, 1]).max()
        vswr = rng.uniform(1, most_vswr)
        return trial._replace(steps=trial.steps * (vswr - 1) / (vswr + 1) / worst)

    def network(self, f_ghz: Array, a_mm: float) -> Network:
        """With the guide at its port 2."""
        network = _two_port(f_ghz, 0, 10 ** (-self.loss_db / 20) * np.exp(-1j * wavenumber(f_ghz) * self.coax_mm))
        for step, length_mm in zip(self.steps, self.guides_mm, strict=True):
            network = network ** _two_port(f_ghz, step, np.sqrt(1 - abs(step) ** 2)) ** _guide(f_ghz, a_mm, length_mm)
        return network


def _two_port(f_ghz: Array, reflection: complex, transmission: Array | float) -> Network:
    s = np.empty((len(f_ghz), 2, 2), complex)
    s[:, 0, 0] = reflection
    s[:, 1, 1] = -np.conj(reflection)
    s[:, 0, 1] = s[:, 1, 0] = transmission
    return as_network(f_ghz, s, "")


def _guide(f_ghz: Array, a_mm: float, length_mm: float) -> Network:
    return _two_port(f_ghz, 0, np.exp(-1j * phase_constant(f_ghz, a_mm, Medium.AIR.refractive_index) * length_mm))


class Bench(NamedTuple):
    """An analyser that is calibrated in coax, with an adapter on each port."""

    adapters: tuple[Adapter, Adapter]
    a_mm: float

    @classmethod
    def at_random(cls, design: wgdesign.Design, rng: np.random.Generator, most_vswr: float = 1.25) -> "Bench":
        adapters = Adapter.at_random(design, rng, most_vswr), Adapter.at_random(design, rng, most_vswr)
        return cls(adapters, design.spec.hardware.guide.a_mm)

    def sweep(self, f_ghz: Array, s: Array, rng: np.random.Generator, noise_db: float = -60) -> wgdesign.Measurement:
        first, second = (adapter.network(f_ghz, self.a_mm) for adapter in self.adapters)
        seen = first ** as_network(f_ghz, s, "") ** second.flipped()
        return on_the_bench(f_ghz, seen.s, np.zeros(2), rng, self.a_mm, noise_db)

    def standards(
        self, f_ghz: Array, shim_mm: float, rng: np.random.Generator, noise_db: float = -60, joint: float = 0
    ) -> dict[str, wgdesign.Measurement]:
        """As the keywords of `compare` and `tune`. `joint` is the reflection of a flange out of line in the thru."""
        susceptance = 2j * joint
        ideals = {
            "thru": np.tile(np.array([[-susceptance, 2], [2, -susceptance]]) / (2 + susceptance), (len(f_ghz), 1, 1)),
            "reflect": np.tile(-np.eye(2) + 0j, (len(f_ghz), 1, 1)),
            "line": _guide(f_ghz, self.a_mm, shim_mm).s,
        }
        return {name: replace(self.sweep(f_ghz, s, rng, noise_db), name=name) for name, s in ideals.items()}


def on_the_bench(
    f_ghz: Array, s: Array, lines_mm: Array, rng: np.random.Generator, a_mm: float = 22.86, noise_db: float = -60
) -> wgdesign.Measurement:
    """Through lengths of guide full of air, with that rms noise."""
    delay = np.exp(-1j * np.outer(phase_constant(f_ghz, a_mm, Medium.AIR.refractive_index), lines_mm))
    noise = 10 ** (noise_db / 20) / np.sqrt(2) * (rng.standard_normal(s.shape) + 1j * rng.standard_normal(s.shape))
    seen = s * delay[:, :, None] * delay[:, None, :] + noise
    return wgdesign.Measurement("simulated", f_ghz, seen, np.ones(s.shape[1:], bool), has_phase=True)


def swept(part: wgdesign.Design, rng: np.random.Generator, noise_db: float = -60) -> wgdesign.Measurement:
    """A sweep of a built part across all its bands, through unknown lines."""
    f_ghz = sweeps_of(part).full_ghz
    lines_mm = rng.uniform(0, 200, len(part.ports))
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
