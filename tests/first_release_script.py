"""A user's program, written against release 0.1.0. It must run unchanged, so it is never edited."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import wgdesign

examples = Path(sys.argv[1])
spec_file, sweep_file = examples / "dual_band.toml", examples / "dual_band_simulated.s2p"


def has(value, names):
    for name in names.split():
        value[name] if isinstance(value, dict) else getattr(value, name)


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "wgdesign", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode in (0, 3), done.stderr
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


has(wgdesign, "calibrate verify simulate Verification Verdict InputError __version__")
spec = wgdesign.load_spec(path=spec_file)
assert wgdesign.parse_spec(keys=spec.model_dump(exclude_none=True), source="copy") == spec
has(spec, "name passbands_ghz order return_loss_db zeros section format_version span_ghz centre_ghz judged_ghz")
has(spec.hardware, "waveguide material roughness_um flange guide metal flange_pattern wall_mm thickness_mm radius_mm")
assert spec.hardware.flange_pattern.side_mm == 41.4 and spec.margin.frequency_mhz == 0
synthesis = wgdesign.synthesise(spec=spec)
SYNTHESIS = "centre_ghz span_ghz branches resonators_ghz slopes k_matrix qe matrix"
has(synthesis, SYNTHESIS)
synthesis.matrix[0, 0] = 0
assert synthesis.response(f_ghz=[8.7], unloaded_q=3000).s.shape == (1, 2, 2)

design = wgdesign.design(spec=spec, tune=True, time_limit_s=60, calibration=None, progress=len)
assert design.verdict.met and design.verdict.margin_db > 0 and not design.verdict.shortfalls
has(design, "spec calibrated notes interrupted synthesis")
has(design.ports[0], "centre_mm normal a_mm b_mm")
has(design.verdict, "spurious_ghz faults warnings")
has(design.verdict.passbands[0], "low_ghz high_ghz return_loss_db margin_db least_insertion_loss_db insertion_loss_db")
has(design.verdict.stopbands[2], "low_ghz high_ghz margin_db worst_ghz")
assert not design.with_dimensions(changes_mm={"R3.length": design.dimensions_mm["R3.length"] + 0.2}).verdict.met
wgdesign.save(design=design, folder="api", force=False, stl=False, mesh_format=None, progress=len)
assert wgdesign.load_design(path="api").dimensions_mm == design.dimensions_mm
has(
    json.loads(Path("api/design.json").read_text()),
    "spec layout dimensions_mm ports verdict notes calibrated curve_points",
)
has(json.loads(Path("api/design.json").read_text())["layout"], "order branches bridged alternate leads opened")

TOLERANCES = """tolerance_mm samples yield_fraction yield_standard_error return_loss_yield_fraction return_loss_db
    wanted_yield needed_tolerance_mm sensitivity_db drift_mhz_per_k temperature_range_k peak_field_v_per_m_at_1_w
    peak_field_ghz peak_field_cavity breakdown_w"""
has(wgdesign.tolerance(design=design, tolerance_mm=0.01, samples=5, wanted_yield=0.5, seed=1, exact=True), TOLERANCES)
data = wgdesign.read_measurement(path=sweep_file, ports=(1, 2), unit=None, data_format=None)
data.s[:, 0, 1] = data.s[:, 1, 0]
own = wgdesign.Measurement("mine", data.f_ghz, data.s, np.ones((2, 2), bool), True, (), 50.0)
result = wgdesign.compare(design=design, measurement=own, progress=len)
DIAGNOSIS = """fits rms_error port_lines_mm unloaded_q conductivity_s_per_m dimension_errors_mm uncertainties_mm
    second_cut_mm twin_mean_errors_mm inseparable detuning_mhz coupling_errors_percent matrix notes"""
has(result.diagnosis, DIAGNOSIS)
has(result.bands[0], "low_ghz high_ghz measured predicted ideal shift_mhz passed")
has(result.stopbands[1], "low_ghz high_ghz margin_db measured_notch predicted_notch passed")
assert not result.passed and abs(result.diagnosis.dimension_errors_mm["R4.length"] - 0.03) < 0.005
assert result.measurement.network.nports == 2

has(command("synth", spec_file, "--json"), SYNTHESIS)
has(
    command("tolerance", "api", "--tolerance-mm", 0.01, "--samples", 5, "--wanted-yield", 0.5, "--seed", 1, "--json"),
    TOLERANCES,
)
has(
    command("compare", "api", sweep_file, "--ports", 1, 2, "--force", "--json"),
    f"file passed bands stopbands warnings files {DIAGNOSIS}",
)
shape = ["--order", 2, "--zeros", 0, "--centre-ghz", 8.75, "--bandwidth-ghz", 0.2, "--target-return-loss-db", 20]
EXTRACTION = "matrix unloaded_q rms_error fits fitted_ghz zeros_ghz target_matrix offsets detuning_mhz warnings"
has(command("extract", sweep_file, *shape, "--json"), EXTRACTION)
for name, flags in {
    "design": "--out --no-tune --time-limit --calibration --stl --mesh-format --force",
    "verify": "--refine --python --json --force",
    "calibrate": "--out --waveguide --force",
    "line": "--a-mm --ports --unit --format --json",
    "convert": "--ports --unit --format --force",
    "simulate": "--force",
    "init": "--force",
}.items():
    text = command(name, "--help")
    assert all(flag in text for flag in flags.split())
