"""Designs seeded coupling matrices, and has NGSolve judge every part.

    python benchmarks/matrices.py [--count 30] [--first 0] [--judge "python judge.py {out} --spec {spec}"]

Each matrix has order 3 to 10 and up to four zeros, real or complex, over 0.5 to 5 % in one of five guides. It is in the
folded form from either port, with its resonators numbered at random and their signs flipped at random, and is typed to
five decimals. The spec asks for 1 dB less return loss than the matrix has.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from random_specs import GUIDES
from sweep import as_toml, judged

import wgdesign
from wgdesign._design.result.design import part_of
from wgdesign._layout.arrangement import in_words

WANTED_SHARE = 0.9


def _random_zeros(rng: np.random.Generator, count: int) -> list[float | str]:
    """Real ones on either side, symmetric pairs, and the conjugate pairs that flatten the delay."""
    zeros: list[float | str] = []
    while len(zeros) < count:
        kind = rng.choice(["one", "pair", "complex"]) if count - len(zeros) > 1 else "one"
        distance = round(rng.uniform(1.15, 2.5), 2)
        if kind == "complex":
            zero = complex(round(rng.choice([0, rng.uniform(-0.5, 0.5)]), 2), round(rng.uniform(0.8, 1.5), 2))
            zeros += [f"{zero:g}", f"{zero.conjugate():g}"]
        else:
            zeros += [-distance, distance] if kind == "pair" else [distance * int(rng.choice([-1, 1]))]
    return zeros


def random_matrix_spec(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    order = int(rng.integers(3, 11))
    zeros = _random_zeros(rng, min(int(rng.choice([0, 1, 2, 2, 3, 3, 4, 4])), order - 2))
    return_loss_db = int(rng.choice([20, 22, 24]))
    guide = str(rng.choice(list(GUIDES)))
    low_ghz, high_ghz = GUIDES[guide]
    fraction = float(np.exp(rng.uniform(*np.log([0.005, 0.05]))))
    centre_ghz = rng.uniform(low_ghz * (1 + fraction), high_ghz * (1 - fraction))
    band_ghz = (centre_ghz * (1 + fraction * np.array([-0.5, 0.5]))).round(4).tolist()
    by_order = {"passbands_ghz": [band_ghz], "order": order, "return_loss_db": return_loss_db, "zeros": zeros}
    matrix = wgdesign.synthesise(by_order).matrix
    if rng.random() < 0.5:
        matrix = matrix[::-1, ::-1]
    rows = [0, *(1 + rng.permutation(order)), order + 1]
    signs = rng.choice([-1, 1], order + 2)
    matrix = matrix[np.ix_(rows, rows)] * np.outer(signs, signs)
    return {
        "name": f"Order {order}, zeros {zeros}, {fraction:.1%} in {guide}",
        "passbands_ghz": [band_ghz],
        "return_loss_db": return_loss_db - 1,
        "matrix": {"values": (matrix.round(5) + 0.0).tolist()},
        "hardware": {"waveguide": guide},
    }


def keeps_topology(design: wgdesign.Design) -> bool:
    """Whether the irises are the matrix's couplings and no others, by the names of the part's dimensions alone."""
    matrix = np.array(design.spec.matrix.values)
    names = ["P1", *(f"R{row}" for row in range(1, len(matrix) - 1)), "P2"]
    couplings = {frozenset((names[i], names[j])) for i, j in np.argwhere(np.triu(matrix, 1))}
    return couplings == {frozenset(name.split(".")[0].split("-")) for name in design.dimensions_mm if "-" in name}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--judge")
    arguments = parser.parse_args()
    kept = 0
    falsely = 0
    seconds = []
    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "spec.toml").write_text(as_toml(random_matrix_spec(seed)))
            started = time.perf_counter()
            try:
                design = wgdesign.design(folder / "spec.toml")
            except wgdesign.InputError as refusal:
                print(f"{seed:3} refused: {refusal}", flush=True)
                continue
            seconds.append(time.perf_counter() - started)
            passed, remark = judged(design, folder, arguments.judge)
        kept += design.verdict.met and passed and keeps_topology(design)
        falsely += design.verdict.met and not passed
        state = ("met" if passed else "WRONGLY MET") if design.verdict.met else "MISSED"
        layout = in_words(part_of(design).plan) + ("" if keeps_topology(design) else ", NOT ITS OWN IRISES")
        print(f"{seed:3} {state} in {seconds[-1]:.1f} s: {design.spec.name}: {layout}. {remark}", flush=True)
    print(f"{kept} of {arguments.count} keep their topology and are confirmed; {falsely} are wrongly called met.")
    print(f"Designing took a median of {np.median(seconds):.1f} s, and at most {max(seconds):.0f} s.")
    return int(falsely > 0 or kept < WANTED_SHARE * arguments.count)


if __name__ == "__main__":
    sys.exit(main())
