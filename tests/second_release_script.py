"""A user's program, written against what release 0.2.0 added. It must run unchanged, so it is never edited."""

import json
import subprocess
import sys
from pathlib import Path

import wgdesign

examples = Path(sys.argv[1])


def has(value, names):
    for name in names.split():
        value[name] if isinstance(value, dict) else getattr(value, name)


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "wgdesign", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode in (0, 3), done.stderr
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


# A datasheet, with screws.
spec = wgdesign.parse_spec(
    {
        "passbands_ghz": [[9.9, 10.1]],
        "return_loss_db": 18,
        "insertion_loss_db": 0.6,
        "group_delay_variation_ns": 5,
        "stopband": [{"ghz": [8.5, 9.4], "rejection_db": 22}, {"ghz": [10.7, 11.5], "rejection_db": 20}],
        "environment": {"temperature_c": [0, 50], "medium": "air"},
        "hardware": {"tolerance_mm": 0.02, "screws": True, "screw_thread": "M3x0.35"},
    }
)
has(spec, "insertion_loss_db group_delay_variation_ns part")
has(spec.stopband[0], "ghz rejection_db")
has(spec.environment, "temperature_c medium refractive_index")
has(spec.hardware, "tolerance_mm screws screw_thread")
design = wgdesign.design(spec)
assert design.verdict.met and design.verdict.yields.tuned >= design.verdict.wanted_yield

FINDING = "quantity low_ghz high_ghz required worst margin worst_ghz"
YIELD = "tolerance_mm samples as_cut tuned standard_error critical"
SCREW = "position_mm diameter_mm thread pitch_mm travel_mm"
ALTERNATIVE = "description cavities screws length_mm insertion_loss_db margin_db shortfall yield_fraction chosen"
has(design.verdict, "needed_tolerance_mm")
has(design.verdict.limits[0], f"{FINDING} shortfall")
has(design.verdict.real_limits[0], FINDING)
has(design.verdict.yields, YIELD)
has(design.alternatives[0], ALTERNATIVE)
has(design.screws["R2.screw"], SCREW)
assert design.verdict.limits[0].quantity == "return loss"
assert design.screws["R2.screw"].thread == "M3x0.35"
has(wgdesign.tolerance(design, samples=5), "tuned_yield_fraction tuned_yield_standard_error")

wgdesign.save(design, "screws")
stored = json.loads(Path("screws/design.json").read_text())
has(stored, "aim")
has(stored["screws"]["R2.screw"], SCREW)
has(stored["verdict"]["limits"][0], FINDING)
has(stored["verdict"]["yields"], YIELD)
has(stored["alternatives"][0], ALTERNATIVE)
assert wgdesign.load_design("screws").screws == design.screws

# One round on the bench.
built = design.with_dimensions({"R2.screw": design.dimensions_mm["R2.screw"] + 0.4})
built.response().write_touchstone("sweep")
advice = wgdesign.tune(design=design, measurement="sweep.s2p", backwards=None, previous=None)
TUNING = "done state screw_moves_mm screw_turns out_of_travel blame backwards limits expected notes"
LIMIT = "quantity low_ghz high_ghz status finding at_least swept"
has(advice, f"{TUNING} fitted_errors_mm measurement expected_sweep")
has(advice.limits[0], f"{LIMIT} reason")
assert isinstance(advice, wgdesign.Tuning) and advice.state == "turn" and not advice.done
assert advice.limits[0].status == "FAIL"
assert abs(advice.screw_moves_mm["R2.screw"] + 0.4) < 0.1 and advice.screw_turns["R2.screw"] < 0
turned = built.with_dimensions({name: built.dimensions_mm[name] + mm for name, mm in advice.screw_moves_mm.items()})
assert wgdesign.tune(design, turned.response(), previous=advice).done
result = wgdesign.compare("screws", turned.response())
assert result.passed and result.reasons == () and all(limit.status == "pass" for limit in result.limits)
has(result.diagnosis, "equivalent_uncertainties_mm")

record = command("tune", "screws", "sweep.s2p", "--forwards", "--no-browser", "--force", "--json")
has(record, f"file {TUNING}")
has(record["limits"][0], LIMIT)
has(record["expected"][0], FINDING)
assert record["state"] == "turn" and Path("screws/tune.html").exists()

# A part that exists already.
existing = wgdesign.load_spec(examples / "existing_part.toml")
has(existing.part, "iris_widths_mm cavity_lengths_mm iris_thickness_mm iris_offsets_mm cavity_widths_mm")
imported = wgdesign.import_part(spec=existing)
assert imported.dimensions_mm["R1-R2.width"] == 6.65 and imported.calibrated is None and not imported.screws
assert wgdesign.extract(imported.response(), order=4, zeros=0, centre_ghz=10.96, bandwidth_ghz=0.32).unloaded_q > 0

for name, flags in {
    "import": "--out --force",
    "tune": "--watch --backwards --forwards --browser --no-browser --ports --unit --format --json --force",
    "line": "--medium",
}.items():
    text = command(name, "--help")
    assert all(flag in text for flag in flags.split())
