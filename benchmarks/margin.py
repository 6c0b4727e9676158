"""What a [margin] buys in yield, and how the quick samples compare with full re-solves."""

import tomllib

from peers import EXAMPLES

import wgdesign

CASES = (
    ("single_band", {}, 0.003),
    ("single_band", {"return_loss_db": 1.5, "frequency_mhz": 3}, 0.003),
    ("dual_band", {}, 0.002),
    ("dual_band", {"return_loss_db": 1, "frequency_mhz": 0.5}, 0.002),
)


def main() -> None:
    print("| Spec | Margin | Tolerance, mm | Yield | By full re-solves | For 90 %, mm |\n|---|---|---|---|---|---|")
    for name, margin, tolerance_mm in CASES:
        design = wgdesign.design(
            wgdesign.parse_spec(tomllib.loads((EXAMPLES / f"{name}.toml").read_text()) | {"margin": margin})
        )
        quick, exact = (wgdesign.tolerance(design, tolerance_mm=tolerance_mm, exact=exact) for exact in (False, True))
        asked = "{return_loss_db:g} dB, {frequency_mhz:g} MHz".format(**margin) if margin else "none"
        asked += " (partly won)" * any("[margin]" in warning for warning in design.verdict.warnings)
        yields = f"{quick.yield_fraction:.1%} | {exact.yield_fraction:.1%}"
        print(f"| {name} | {asked} | {tolerance_mm:g} | {yields} | {quick.needed_tolerance_mm:.2g} |", flush=True)


if __name__ == "__main__":
    main()
