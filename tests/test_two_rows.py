"""The planner's two rows: their couplings and signs, their walls, and their screws."""

import math
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
import shapely
from matrices import random_matrix_spec
from support import TRIPLET, matrix_spec, spec

import wgdesign
from wgdesign import mapping, solver
from wgdesign._body.making import make_block
from wgdesign._design.result.design import part_of
from wgdesign._layout.clearance import Clearances
from wgdesign._layout.layout import evaluate, length_of, width_of
from wgdesign._layout.plan import Mode, Role
from wgdesign._layout.planner import plans_for
from wgdesign._layout.screws import pulls_of, with_cavity_screws
from wgdesign._spec.model import bands_of
from wgdesign.synthesis import Circuit, Coupling, Resonator


def notch_ghz(response_at, low_ghz=9.4, high_ghz=10.6):
    """The deepest dip of S21 in a range."""
    f_ghz = np.linspace(low_ghz, high_ghz, 1201)
    return f_ghz[np.abs(response_at(f_ghz).s[:, 1, 0]).argmin()]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_of_a_loop_decides_the_side_of_its_zero(sign):
    """With only the cross coupling changed, and from the curves alone, so that no optimiser can move the zero."""
    row = wgdesign.synthesise(spec()).circuit
    circuit = replace(row, couplings=(*row.couplings, Coupling("R1", "R3", sign * 0.008)))
    # The two ways from R1 to R3 cancel at f/f0 - f0/f = -k12 k23 / k13.
    expected_ghz = 10 * (1 - row.k("R1", "R2") * row.k("R2", "R3") / circuit.k("R1", "R3") / 2)
    solved = solver.solve_pocket(mapping.map_circuit(circuit, spec()).pocket, 10)
    assert notch_ghz(solved.response) - 10 == pytest.approx(expected_ghz - 10, rel=0.3)
    (plan,) = plans_for(circuit, most=1)
    assert sum(cavity.mode == Mode.TE102 for cavity in plan.cavities) == (expected_ghz < 10)


def field_signs(part):
    """For each iris between resonators, the sign of the product of the two modes' fields at it, by geometry alone."""
    signs = {}
    for iris in part.plan.irises:
        if iris.parent.resonates and iris.child.resonates:
            centre_mm = part.boxes_mm[iris].mean(axis=1)
            product = 1
            for cavity in iris.ends:
                low_mm, high_mm = part.boxes_mm[cavity][cavity.axis]
                share = np.clip((centre_mm[cavity.axis] - low_mm) / (high_mm - low_mm), 0.01, 0.99)
                product *= np.sin(cavity.mode.half_waves * np.pi * share)
            signs[iris.parent.name, iris.child.name] = np.sign(product)
    return signs


@pytest.mark.parametrize("seed", [1, 4, 7, 14, 21])
def test_a_seeded_matrix_gets_its_own_couplings_with_the_sign_of_every_loop(seed):
    design = wgdesign.design(random_matrix_spec(seed), tune=False)
    part, (circuit,) = part_of(design), design.circuits
    assert part.plan.has_two_rows and not any("built as" in note for note in design.notes)
    signs = field_signs(part)
    names = [name for name, _ in circuit.resonators]
    assert {frozenset(pair) for pair in signs} == {
        frozenset(pair) for pair in combinations(names, 2) if circuit.k(*pair)
    }
    # An inductive iris has k < 0 between fields of one sign. Only each resonator's own sign may be chosen freely.
    own_signs = {next(iter(signs))[0]: 1}
    for (first, second), sign in signs.items():
        needed = -sign * np.sign(circuit.k(first, second)) * own_signs[first]
        assert own_signs.setdefault(second, needed) == needed


def test_a_cascade_of_five_triplets_gets_the_sign_of_each(monkeypatch):
    monkeypatch.setattr("wgdesign._layout.two_rows._MOST_SCORED", 20)
    names = [f"R{number}" for number in range(1, 12)]
    main_line = [Coupling(*pair, 0.012) for pair in pairwise(["P1", *names, "P2"])]
    triplets = [Coupling(*pair, 0.003) for pair in pairwise(names[::2])]
    (plan,) = plans_for(Circuit(10, tuple(Resonator(name, 10) for name in names), (*main_line, *triplets)), most=1)
    assert sum(cavity.mode == Mode.TE102 for cavity in plan.cavities) >= 3  # one that two triplets share serves both
    for first, middle, last in zip(names[::2], names[1::2], names[2::2], strict=False):
        irises = [iris for iris in plan.irises if {end.name for end in iris.ends} <= {first, middle, last}]
        assert sum(iris.lobe_of(end) for iris in irises for end in iris.ends) % 2


def test_a_matrix_whose_couplings_are_all_there_is_refused():
    names = [f"R{number}" for number in range(1, 41)]
    row = Circuit(
        10,
        tuple(Resonator(name, 10) for name in names),
        tuple(Coupling(*pair, 0.01) for pair in [("P1", "R1"), *combinations(names, 2), ("R40", "P2")]),
    )
    with pytest.raises(wgdesign.InputError, match="no way was found to fit"):
        plans_for(row, most=1)


@pytest.mark.parametrize(
    "keys", [{"order": 4, "zeros": [-2, 2]}, {"order": 6, "zeros": [-1.4, 1.4]}, {"order": 8, "zeros": ["1j", "-1j"]}]
)
def test_a_lid_screw_stands_between_cavities_that_a_leak_must_not_join(keys):
    design = wgdesign.design(spec(**keys, hardware={"tolerance_mm": 0}), tune=False)
    part = part_of(design)
    screws = shapely.points(make_block(part).screws)
    order = keys["order"]
    for first in range(1, 2 + (order == 8)):  # the ends, and in the longest the pair next to them
        one, other = (
            shapely.box(*part.boxes_mm[part.plan.named(f"R{own}")].T.ravel()) for own in (first, order + 1 - first)
        )
        furthest_mm = np.maximum(shapely.distance(screws, one), shapely.distance(screws, other))
        assert furthest_mm.min() < max(one.distance(other), 7)
    assert not any("lid screw" in warning for warning in design.verdict.warnings)


def test_the_shared_wall_has_lid_screws_all_along_a_long_fold():
    part = part_of(wgdesign.design(spec(order=10, zeros=[-1.3, 1.3]), tune=False))
    screws = shapely.points(make_block(part).screws)
    rows = [
        shapely.union_all([shapely.box(*part.boxes_mm[part.plan.named(f"R{own}")].T.ravel()) for own in numbers])
        for numbers in ((1, 2, 3), (8, 9, 10))
    ]
    assert (np.maximum(*(shapely.distance(screws, row) for row in rows)) < 5).sum() >= 3


def test_a_wall_that_is_too_thin_for_its_lid_screws_gets_a_warning():
    small = matrix_spec(TRIPLET, passbands_ghz=[[34.6, 35.4]], hardware={"waveguide": "WR-28", "tolerance_mm": 0})
    warnings = wgdesign.design(small, tune=False).verdict.warnings
    assert any("no lid screw fits in the wall between R1 and R3" in warning for warning in warnings)


def test_a_te102_cavitys_screw_stands_in_a_lobe_and_pulls_half_as_much(designed):
    design = designed("triplet")
    part = part_of(design)
    (long,) = (cavity for cavity in part.plan.cavities if cavity.mode == Mode.TE102)
    (screw,) = (own for own in part.layout.screws if own.owner == long)
    assert abs(screw.offset_mm[long.axis]) == pytest.approx(design.dimensions_mm[f"{long.name}.length"] / 4, rel=0.1)
    deeper = design.with_dimensions({screw.name: design.dimensions_mm[screw.name] + 0.1})
    by_matrix_mhz = wgdesign.compare(design, deeper.response()).diagnosis.detuning_mhz[long.name]
    depths_mm = np.array([0, 0.1]) + design.dimensions_mm[screw.name]
    k2 = (2 * math.pi * 10 / 299.79) ** 2
    alphas = pulls_of(screw, part.boxes_mm[long], depths_mm, k2, 10.16)
    area_mm2 = np.prod(np.diff(part.boxes_mm[long]))
    assert by_matrix_mhz == pytest.approx(-2e4 * np.diff(alphas).item() / (area_mm2 * k2), rel=0.25)


def test_a_te102_cavity_may_only_have_shapes_that_keep_its_other_modes_away():
    layout = part_of(wgdesign.design(matrix_spec(TRIPLET), tune=False)).layout
    (long,) = (cavity for cavity in layout.plan.cavities if cavity.mode == Mode.TE102)
    forms = np.array(list(Clearances(layout)._of_cavity(long)))
    nearest = []
    for length_mm in np.linspace(20, 70, 51):
        sizes_mm = layout.vector(
            dict.fromkeys(layout.dimensions, 0.0) | {length_of(long): length_mm, width_of(long): 21}
        )
        others = np.array([math.hypot(across / 21, along / length_mm) for across, along in ((1, 1), (1, 3), (2, 1))])
        if evaluate(forms, sizes_mm).min() >= 0:
            nearest.append(np.abs(others / math.hypot(1 / 21, 2 / length_mm) - 1).min())
    assert 0.12 < min(nearest) < 0.15


def test_only_a_wide_pair_of_zeros_gets_a_bridge(designed):
    for name, bridges in (("single_band_elliptic", 0), ("bridged", 1)):
        plan = part_of(designed(name)).plan
        assert (len(plan.with_role(Role.BRIDGE)), plan.has_two_rows) == (bridges, not bridges)


def test_complex_zeros_by_order_flatten_the_delay_to_its_limit():
    middle = {"ghz": [9.95, 10.05], "group_delay_variation_ns": 0.22}
    design = wgdesign.design(spec(order=6, zeros=["1j", "-1j"], subband=[middle], hardware={"tolerance_mm": 0}))
    delay_ns = 1e9 * design.response(np.linspace(9.95, 10.05, 101)).group_delay[1:-1, 1, 0].real
    assert design.verdict.met and np.ptp(delay_ns) < 0.22


def test_several_bands_may_have_a_zero_at_any_order():
    design = wgdesign.design(spec(passbands_ghz=[[9.8, 9.92], [10.08, 10.2]], zeros=[2], hardware={"tolerance_mm": 0}))
    plan = part_of(design).plan
    assert design.verdict.met and plan.has_two_rows and len(plan.with_role(Role.BRANCH)) == 3


def test_screws_move_away_from_the_shared_wall_and_pull_twice_as_hard_in_a_te102_cavity():
    wanted = matrix_spec(TRIPLET, passbands_ghz=[[9.96, 10.04]], hardware={"tolerance_mm": 0.02})
    part = part_of(wgdesign.design(wanted, tune=False))
    layout, _ = with_cavity_screws(part.layout, part.sizes_mm, bands_of(wanted), 1.0)
    shared = next(iris for iris in part.plan.irises if iris.is_in_shared_wall)
    across = shared.normal
    wall_mm = part.boxes_mm[shared][across].mean()
    k2 = (2 * math.pi * 10 / 299.79) ** 2
    pulls = {}
    for screw in layout.screws:
        box = part.boxes_mm[screw.owner]
        outwards_mm = screw.offset_mm[across] * np.sign(box[across].mean() - wall_mm)
        assert (outwards_mm > 0) if screw.owner.mode == Mode.TE101 else (outwards_mm >= 0)  # its step is finer already
        (pulls[screw.owner.mode],) = pulls_of(screw, box, np.array([screw.deepest_mm / 2]), k2, 10.16)
    assert pulls[Mode.TE102] / pulls[Mode.TE101] == pytest.approx(2, rel=0.15)
