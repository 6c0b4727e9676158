"""A part's dimensions as values, and the same part in other conditions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import Medium
from wgdesign._design.machining.nearby import NearbyParts
from wgdesign._design.result.design import part_of
from wgdesign._layout.layout import CORNER_RADIUS, Kind

F_GHZ = np.linspace(9.7, 10.3, 61)
GROWTH_AT_220_C = 1 + 200 * 23.6e-6  # of aluminium


@pytest.fixture
def part(designed):
    return part_of(designed("hot"))


def test_a_hot_part_responds_as_one_that_is_drawn_larger(part):
    hot = part.under(part.condition.with_perfect_walls().at(220))
    guide = part.hardware.guide
    larger_guide = {"waveguide": None, "a_mm": guide.a_mm * GROWTH_AT_220_C, "b_mm": guide.b_mm * GROWTH_AT_220_C}
    layout = replace(part.layout, hardware=part.hardware.model_copy(update=larger_guide))
    larger = part.rebuilt(layout, part.sizes_mm * GROWTH_AT_220_C)
    assert_allclose(hot.response.s(F_GHZ), larger.lossless.s(F_GHZ), atol=1e-3)
    assert np.abs(hot.response.s(F_GHZ) - part.lossless.s(F_GHZ)).max() > 0.3


def test_in_vacuum_a_part_does_at_a_higher_frequency_what_it_does_in_air(part):
    in_vacuum = part.under(replace(part.condition, medium=Medium.VACUUM))
    assert_allclose(in_vacuum.lossless.s(F_GHZ * 1.00032), part.lossless.s(F_GHZ), atol=1e-4)
    assert np.abs(in_vacuum.lossless.s(F_GHZ) - part.lossless.s(F_GHZ)).max() > 0.02


def test_only_real_walls_take_power(part):
    def power_out(response):
        return (np.abs(response.s(F_GHZ)[:, :, THROUGH.source]) ** 2).sum(axis=1)

    assert_allclose(power_out(part.under(part.condition.with_perfect_walls()).response), 1, atol=1e-6)
    assert 0.9 < power_out(part.response).min() < 0.99


def test_nearby_parts_share_their_parts_condition(part):
    hot = part.under(part.condition.at(220))
    family = NearbyParts.around(hot)
    errors_mm = np.random.default_rng(0).uniform(-0.01, 0.01, len(family.dimensions))
    nearby, solved = family.at(errors_mm), hot.miscut(errors_mm).response
    assert_allclose(nearby.s(F_GHZ), solved.s(F_GHZ), atol=3e-3)
    nearest_ghz = [min(each.natural_frequencies_ghz(), key=lambda f: abs(f - 9.95)) for each in (nearby, solved)]
    assert nearest_ghz[0] == pytest.approx(nearest_ghz[1], abs=1e-3)


def test_a_dimension_knows_its_name_its_cavities_and_its_twin(designed):
    layout = part_of(designed("paper_dual_band")).layout
    named = {dimension.name: dimension for dimension in layout.dimensions}
    assert len(named) == len(layout.dimensions) and named["corner.radius"] == CORNER_RADIUS
    iris = named["P1-R1.width"]
    assert (iris.kind, [cavity.name for cavity in iris.cavities]) == (Kind.WIDTH, ["P1", "R1"])
    assert iris.twin_in(layout.plan).name == "R2-P2.width"
    assert named["R3.screw"].twin_in(layout.plan).name == "R4.screw"
    couplings = {name for name, dimension in named.items() if dimension.sets_coupling}
    assert couplings == {"P1-R1.width", "R1-R2.width", "R2-P2.width", "R1-R3.width", "R2-R4.width"}
