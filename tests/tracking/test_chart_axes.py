"""Which parameters become the axes of the parallel coordinates, and which trials each chart has."""

import random

import pytest

from hydrotune.tracking.chart_axes import ChartTrial, parallel_charts


def charts_of(configurations, score=lambda params: 0):
    trials = [
        ChartTrial("search", score(params), {name: str(value) for name, value in params.items()})
        for params in sorted(configurations, key=score)
    ]
    return {chart.title: chart.axes for chart in parallel_charts(trials)}


def test_each_branch_has_a_chart_and_the_best_trials_comes_first():
    trees = [{"model": "tree", "rate": n, "depth": n, "fixed": 1} for n in range(4)]
    nets = [{"model": "net", "rate": n + 0.5, "units": n, "fixed": 1} for n in range(4)]
    charts = charts_of(trees + nets, lambda params: params["rate"] + params.get("depth", -9))
    assert list(charts.items()) == [
        ("All complete trials", ("model", "rate")),
        ("Only model = net", ("units", "rate")),
        ("Only model = tree", ("depth", "rate")),
    ]


def test_spaces_with_nothing_in_common_have_no_chart_of_all():
    charts = charts_of([{"x": 1}, {"x": 2}, {"y": 1}, {"y": 2}])
    assert charts == {"Only trials with x": ("x",), "Only trials with y": ("y",)}


def test_the_parameters_that_matter_are_chosen_from_many():
    draw = random.Random(0).random
    configurations = [{f"p{n}": draw() for n in range(30)} for _ in range(100)]
    [axes] = charts_of(configurations, lambda p: 2 * p["p29"] + 4 * (p["p17"] - 0.5) ** 2).values()
    assert len(axes) == 7 and axes[:2] == ("p29", "p17")


@pytest.mark.parametrize(
    "values", [[1, 1], [1, 2, None], [1, float("inf")], ["", "a"], [f"t{n}" for n in range(31)]]
)
def test_a_parameter_that_is_constant_or_would_lose_trials_is_no_axis(values):
    configurations = [{"x": n, "odd": value} for n, value in enumerate(values)]
    assert charts_of(configurations) == {"All complete trials": ("x",)}


def test_too_few_trials_give_no_chart():
    assert charts_of([]) == charts_of([{"x": 1}]) == {}
