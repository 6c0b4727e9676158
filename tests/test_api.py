"""The public functions take what a script would pass them, and refuse anything else in one message."""

import doctest
import enum
import inspect
import re
import shutil
import sys
import typing

import numpy as np
import pydantic
import pytest
from support import EXAMPLES, spec

import wgdesign


def test_paths_networks_and_numpy_values_are_taken(designed, saved):
    design, folder = designed("dual_band"), saved("dual_band")
    keys = {"passbands_ghz": np.array([[9.9, 10.1]]), "order": np.int64(3), "return_loss_db": np.float32(20)}
    assert wgdesign.parse_spec(keys) == spec()
    assert wgdesign.synthesise(EXAMPLES / "dual_band.toml").qe == design.synthesis.qe
    assert design.with_dimensions({"R1.length": np.float32(20.5)}).dimensions_mm["R1.length"] == 20.5
    assert wgdesign.tolerance(folder, samples=np.int32(3), tolerance_mm=np.array(0.01), seed=np.uint8(1)).samples == 3
    network = design.response()
    assert np.array_equal(design.response(network.frequency).s.round(6), network.s.round(6))
    assert wgdesign.compare(str(folder), folder / "predicted.s2p").passed
    assert wgdesign.read_measurement(folder / "ideal.s2p", ports=np.array([2, 1])).has_phase
    shape = {"order": np.int64(6), "zeros": 0, "centre_ghz": np.float64(10), "bandwidth_ghz": 0.4}
    assert wgdesign.extract(designed("single_band").response(), **shape, target_zeros_ghz=np.zeros(0)).fits


@pytest.mark.parametrize(
    "call",
    [
        lambda design: wgdesign.design(3),
        lambda design: wgdesign.design(design.spec, time_limit_s="soon"),
        lambda design: wgdesign.load_spec(None),
        lambda design: wgdesign.parse_spec("order = 3"),
        lambda design: wgdesign.save(design, 7),
        lambda design: wgdesign.tolerance(design, samples=2.5),
        lambda design: wgdesign.compare(design.spec, design.response()),
        lambda design: wgdesign.compare(design, design.response().s),
        lambda design: wgdesign.compare(design, design.response().s11),
        lambda design: wgdesign.tune(design, wgdesign.Measurement("m", [9, 10], [1, 2], [True], True)),
        lambda design: wgdesign.line_length_mm(design.response(), a_mm=None),
        lambda design: design.response("9 GHz"),
        lambda design: design.response([[8.7]]),
        lambda design: design.with_dimensions([1.0]),
        lambda design: design.synthesis.response([np.nan]),
    ],
)
def test_anything_else_is_an_input_error(designed, call):
    with pytest.raises(wgdesign.InputError):
        call(designed("dual_band"))


def test_writing_to_a_results_array_changes_nothing_else(designed):
    design = designed("dual_band")
    before = design.response(8.7).s.copy(), design.synthesis.matrix.copy()
    design.response(8.7).s[:] = design.synthesis.matrix[:] = design.synthesis.k_matrix[:] = 0
    assert all(map(np.array_equal, before, (design.response(8.7).s, design.synthesis.matrix)))


PACKAGES = [wgdesign, wgdesign.synthesis, wgdesign.mapping, wgdesign.solver, wgdesign.export, wgdesign.measurement]
PUBLIC = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
CHOICES = [name for name, value in CLASSES.items() if issubclass(value, enum.Enum)]
WITH_EXAMPLES = (
    "parse_spec load_spec synthesise design import_part save tolerance read_measurement compare tune extract"
    " diff explore"
)


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - {"InputError", "Spec", "Pocket", *CHOICES}))
def test_every_public_parameter_and_field_is_documented(name):
    found = PUBLIC[name]
    names = [key for key in inspect.signature(found).parameters if not key.startswith("_")]
    assert [key for key in names if not re.search(rf"\b{key}[:,]", found.__doc__)] == []


@pytest.mark.parametrize("name", CHOICES)
def test_every_public_choice_is_documented(name):
    assert [choice for choice in PUBLIC[name] if f'"{choice}"' not in PUBLIC[name].__doc__] == []


def classes_in(annotation):
    if inspect.isclass(annotation) and not typing.get_args(annotation):
        return {annotation}
    return set().union(*map(classes_in, typing.get_args(annotation)))


def results_of(value):
    """The annotations of what a function returns, or of a class's public fields, properties and methods."""
    scope = vars(sys.modules[value.__module__]) | {"Network": object, "Axes": object}
    if inspect.isfunction(value):
        return [typing.get_type_hints(value, scope)["return"]]
    if issubclass(value, pydantic.BaseModel):
        annotations = [field.annotation for field in value.model_fields.values()]
    else:
        annotations = [hint for key, hint in typing.get_type_hints(value, scope).items() if not key.startswith("_")]
    for key, member in vars(value).items():
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if not key.startswith(("_", "model_")) and inspect.isfunction(function):  # the latter are pydantic's
            annotations += results_of(function)
    return annotations


def test_every_class_that_a_public_result_holds_can_be_imported():
    shown = [value for name, value in PUBLIC.items() if name != "Pocket"]  # whose public fields are plain numbers
    held = set().union(*(classes_in(hint) for value in shown for hint in results_of(value)))
    own = {kind for kind in held if kind.__module__.startswith("wgdesign")}
    assert own == set(CLASSES.values()) - {wgdesign.InputError}


@pytest.mark.parametrize("name", WITH_EXAMPLES.split())
def test_the_example_in_a_functions_help_runs_as_written(name, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 1 and failed == 0
