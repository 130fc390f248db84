import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrotune import InputError
from hydrotune.experiment.definitions import Definitions
from hydrotune.experiment.spaces import resolve_space
from hydrotune.objectives.forecast.roles import expand_roles
from hydrotune.search.space.space import Space
from support import MIXED, write


@given(st.integers(0, 10_000))
def test_every_point_resolves_to_a_valid_configuration(seed):
    space = Space(
        MIXED | {"fixed": [1, 2], "r": {"low": 1, "high": 9, "type": "int", "at_most": "n"}}
    )
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
    point = study.ask(space.distributions).params
    params = space.resolve(point)
    assert 1e-3 <= params["c"] <= 1e3
    assert ("extra" in params) == (params["kind"] == "b")
    assert set() < set(params["kept"]) <= set(range(1, params["n"] + 1))
    assert params["r"] <= params["n"]
    assert params["fixed"] == [1, 2]
    assert space.resolve(point | space.locate(params)) == params


def test_conditions_chain_in_any_order_of_declaration():
    space = Space(
        {
            "c": {"value": 3, "when": {"b": 2}},
            "b": {"value": 2, "when": {"a": "on"}},
            "a": {"choices": ["on", "off"]},
        }
    )
    assert space.resolve({"a": "on"}) == {"c": 3, "b": 2, "a": "on"}
    assert space.resolve({"a": "off"}) == {"a": "off"}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"low": 0, "hihg": 1}, "Did you mean 'high'"),
        ({"low": 2, "high": 1}, "Swap them"),
        ({"low": 0, "high": 1, "log": True}, "above 0"),
        ({"low": 0.5, "high": 3, "type": "int"}, "whole number"),
        ({"low": 0, "high": 1, "type": "integer"}, "Did you mean 'int'"),
        ({"low": "a", "high": 1}, "finite number"),
        ({"low": 0}, "exactly one of"),
        ({"choices": []}, "at least one"),
        ({"subset_of": "kinds"}, "Did you mean 'kind'"),
        ({"subset_of": "x"}, "type: int"),
        ({"value": 1, "when": {"kind": "z"}}, "never is"),
        ({"value": 1, "when": {"bad": 1}}, "depend on each other"),
    ],
)
def test_a_bad_parameter_is_named_with_its_remedy(entry, message):
    with pytest.raises(InputError, match=message) as error:
        Space(MIXED | {"bad": entry})
    assert "bad" in str(error.value)


def test_bounds_are_judged_on_the_parameters_own_scale():
    params = {"x": 4.99, "c": 0.5, "n": 1, "kind": "a"}
    assert Space(MIXED).bounds_reached(params) == {"x": "high", "n": "low"}
    leading = {"low": 1, "high": 4, "type": "int", "at_most": "window"}
    space = Space({"window": {"choices": [1, 4]}, "leading": leading})
    assert space.bounds_reached({"window": 1, "leading": 1}) == {}
    assert space.bounds_reached({"window": 4, "leading": 1}) == {"leading": "low"}


def test_roles_fit_any_columns(tmp_path):
    spec = resolve_space(
        {"extends": "ssa-svr", "inputs": {"lags": 2}, "C": {"high": 10}},
        tmp_path,
        Definitions.current(),
    )
    expanded = expand_roles(spec, ["Q (m3/s)", "gauge.1", "gauge.2"])
    assert expanded["gauge.2.components"] == {"subset_of": "gauge.2.window"}
    assert expanded["gauge.1.lags"] == 2
    assert expanded["Q (m3/s).lags"]["high"] == 10
    assert expanded["C"] == {"low": 0.1, "high": 10, "log": True}


def test_null_removes_a_parameter_from_one_role(tmp_path):
    changes = {"extends": "ssa-linear", "inputs": {"window": None, "components": None}}
    expanded = expand_roles(
        resolve_space(changes, tmp_path, Definitions.current()), ["flow", "rain"]
    )
    assert [name for name in expanded if name.startswith("rain.")] == ["rain.lags"]
    assert "flow.window" in expanded


def test_a_space_that_extends_itself_is_refused(tmp_path):
    write("loop.yaml", "extends: loop.yaml")
    with pytest.raises(InputError, match="circle"):
        resolve_space({"extends": "loop.yaml"}, tmp_path, Definitions.current())
