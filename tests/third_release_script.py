"""A user's program, written against what commit 91b627e added. It must run unchanged, so it is never edited."""

import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import wgdesign

data = Path(sys.argv[1])

ADDED = """
Alternative: cavities chosen description insertion_loss_db length_mm margin_db screws shortfall yield_fraction
BandComparison: channel high_ghz ideal low_ghz measured passed predicted shift_mhz
BandFigures: bandwidth_mhz edges_ghz group_delay_ns insertion_loss_db return_loss_db
BenchCondition: medium passbands_ghz shift_mhz temperature_c
ChannelKeys: group_delay_variation_ns insertion_loss_db isolation_db order passbands_ghz power_w return_loss_db
    ripple_db stopband vswr
Comparison: bench
Design: first_spurious_ghz syntheses
Diagnosis: conductivity_s_per_m coupling_errors_percent detuning_mhz dimension_errors_mm equivalent_uncertainties_mm
    fits inseparable matrix notes port_lines_mm port_mismatch_suspected rms_error second_cut_mm twin_mean_errors_mm
    uncertainties_mm unloaded_q
Environment: altitude_m medium refractive_index temperature_c
ExistingPart: cavity_lengths_mm cavity_widths_mm iris_offsets_mm iris_thickness_mm iris_widths_mm
Feature: channel difference_mhz kind openems_ghz predicted_ghz
Finding: as_vswr channel from_port high_ghz low_ghz margin quantity required shortfall worst worst_ghz
Flange: caution end_pitch_broad_mm end_pitch_narrow_mm height_mm hole_centres_mm hole_mm holes name pitch_broad_mm
    pitch_narrow_mm side_mm sources tap_drill_mm thread waveguide
Guide: a_mm b_mm high_ghz low_ghz name scale
Hardware: a_mm b_mm conductivity_s_per_m cutter_radius_mm flange flange_pattern guide iris_thickness_mm material metal
    min_wall_mm radius_mm roughness_um screw_thread screws thickness_mm tolerance_mm wall_mm waveguide
Kit: flange guide outline_mm plate_mm shim_mm usable_ghz warnings
Margin: frequency_mhz return_loss_db
Material: body conductivity_s_per_m description expansion_ppm_per_k name resistivity_per_k
MeasuredLimit: as_vswr at_least cause channel finding from_port high_ghz low_ghz modelled quantity reason status swept
Measurement: medium temperature_c
Notch: depth_db frequency_ghz
Passband: channel high_ghz insertion_loss_db least_insertion_loss_db lossy_return_loss_db low_ghz margin_db
    return_loss_db
Port: a_mm b_mm centre_mm normal
Quantity: DELAY_VARIATION INSERTION_LOSS ISOLATION LENGTH POWER REJECTION RETURN_LOSS RIPPLE
Screw: diameter_mm pitch_mm position_mm thread travel_mm
ShopYield: as_cut tuned
Spec: channel isolation_db max_length_mm power_w ripple_db vswr
State: DONE INCOMPLETE NO_FIT OUT_OF_REACH TURN
Status: FAILED NOT_MEASURED PASSED
Stopband: channel high_ghz low_ghz margin_db worst_ghz
StopbandCheck: as_vswr channel from_port high_ghz low_ghz noise_floor_db openems_db outcome predicted_db quantity
    required_db solved_ghz
StopbandComparison: channel high_ghz low_ghz margin_db measured_notch passed predicted_notch
StopbandKeys: ghz rejection_db
StopbandOutcome: AGREES DIFFERS IN_THE_NOISE NOT_SOLVED
Tolerances: common independent
Tuning: bench channel port_mismatch_suspected
Verdict: cut_short
Verification: stopbands
Yield: as_cut common critical independent samples standard_error tolerance_mm tuned
"""
ARGUMENTS = {
    "compare": "channel line measured_at_c measured_in reflect thru",
    "tune": "channel line measured_at_c measured_in reflect thru",
    "extract": "line reflect thru",
    "read_measurement": "line reflect thru",
    "design": "cores",
    "synthesise": "channel",
    "kit": "folder force",
}


def has(record, keys):
    for key in keys.split():
        record[key]


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "wgdesign", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode in (0, 3), done.stderr
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


for name, attributes in re.findall(r"(\w+): ([\w\s]+?)\n(?! )", ADDED):
    kind = getattr(wgdesign, name)
    known = {*dir(kind), *getattr(kind, "__dataclass_fields__", ()), *getattr(kind, "model_fields", ())}
    assert set(attributes.split()) <= known, name
for name, arguments in ARGUMENTS.items():
    assert set(arguments.split()) <= set(inspect.signature(getattr(wgdesign, name)).parameters), name

# A whole datasheet, in its own units.
spec = wgdesign.parse_spec(
    {
        "passbands_mhz": [[9900, 10100]],
        "vswr": 1.3,
        "ripple_db": 0.4,
        "max_length_in": 6,
        "power_w": 100,
        "stopband": [{"mhz": [8500, 9400], "rejection_db": 22}],
        "environment": {"altitude_m": 2000},
        "hardware": {"tolerance_mm": 0},
    }
)
assert spec.passbands_ghz == ((9.9, 10.1),) and abs(spec.max_length_mm - 152.4) < 1e-9
design = wgdesign.design(spec, cores=1)
assert design.verdict.met and not design.verdict.cut_short and design.first_spurious_ghz[0] > 10.1
assert {limit.quantity for limit in design.verdict.limits} >= {wgdesign.Quantity.LENGTH, wgdesign.Quantity.POWER}
assert design.verdict.limits[0].as_vswr and len(design.syntheses) == 1

# A diplexer, whole and one channel at a time.
diplexer = wgdesign.load_design(data / "diplexer")
assert [port.normal for port in diplexer.ports] == [(0, -1, 0), (-1, 0, 0), (1, 0, 0)]
assert diplexer.spec.channel[1].vswr == 1.35 and len(diplexer.syntheses) == 2
assert len(wgdesign.synthesise(diplexer.spec, channel=2).qe) == 2
wgdesign.save(diplexer, "diplexer")
stored = json.loads(Path("diplexer/design.json").read_text())
has(stored["layout"], "order channels")
has(stored["layout"]["channels"][0], "order branches bridged alternate leads opened side_cavities hosts unlike_widths")
has(stored["aim"]["channels"][0], "passbands_ghz order return_loss_db zeros")
has(stored["screws"]["A1.screw"], "offset_mm")
has(stored["verdict"], "cut_short")
has(stored["verdict"]["limits"][0], "as_vswr channel from_port")
has(stored["verdict"]["yields"], "independent common")
assert all(Path("diplexer", name).exists() for name in ("predicted.s3p", "ideal_channel2.s2p"))
whole = wgdesign.read_measurement("diplexer/predicted.s3p", ports=(1, 2, 3))
assert (whole.medium, whole.temperature_c) == ("air", 20)
advice = wgdesign.tune(diplexer, whole, channel=2)
assert advice.channel == 2 and set(advice.screw_moves_mm) == {"B1.screw", "B2.screw", "B3.screw"}

# A bench with adapters and standards.
bench = data / "bench"
Path("row").mkdir()
shutil.copy(data / "released" / "v3" / "unlike_widths.json", "row/design.json")
assert wgdesign.kit("row").shim_mm > 0 and Path("row/kit/shim.step").exists()
part = wgdesign.import_part(bench / "part.toml")
standards = {name: bench / f"{name}.s2p" for name in ("thru", "reflect", "line")}
result = wgdesign.compare(part, bench / "adapters.s2p", **standards)
assert result.passed and result.diagnosis.fits and not result.diagnosis.port_mismatch_suspected
in_vacuum = wgdesign.compare(part, bench / "in_vacuum.s2p", measured_in="vacuum", measured_at_c=20)
assert in_vacuum.bench.medium == "vacuum" and in_vacuum.bench.shift_mhz > 0

has(command("synth", data / "diplexer" / "spec.toml", "--json")["channels"][1], "k_matrix qe")
for name, flags in {
    "compare": "--channel --three-ports --thru --reflect --line --measured-in --measured-at-c",
    "tune": "--channel --three-ports --thru --reflect --line --measured-in --measured-at-c",
    "convert": "--thru --reflect --line",
    "extract": "--thru --reflect --line",
    "kit": "--force",
}.items():
    text = command(name, "--help")
    assert all(flag in text for flag in flags.split())
