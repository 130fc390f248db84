import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrotune.searchers.annealing import Annealing
from hydrotune.searchers.genetic import Genetic
from hydrotune.searchers.grey_wolf import GreyWolf
from hydrotune.searchers.metaheuristic import levy_steps, reflect
from support import MIXED, PLANE, ROOT, bowl, invoke, mixed_loss, tune, write


def positions(algorithm, centre, budget=300):
    rng, tried = np.random.default_rng(0), []
    algorithm.start(len(centre), budget)
    for number in range(budget):
        tried.append(x := reflect(algorithm.ask(number, rng)))
        algorithm.tell(number, x, float(np.sum((x - centre) ** 2)), rng)
    return np.array(tried)


@given(st.floats(-1e6, 1e6))
def test_reflection_lands_inside(x):
    assert abs(reflect(np.array([x]))[0]) <= 1
    assert np.allclose(reflect(np.array([1.25, -1.5, 0.3])), [0.75, -0.5, 0.3])


def test_levy_steps_have_a_tail_of_index_beta():
    steps = np.abs(levy_steps(np.random.default_rng(0), 1_000_000))
    assert math.log10(np.mean(steps > 5) / np.mean(steps > 50)) == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize(("number", "temperature"), [(299, 2.0), (300, 1.8), (600, 1.62)])
def test_annealing_accepts_by_metropolis_on_the_papers_schedule(number, temperature):
    rng, accepted = np.random.default_rng(0), 0
    annealing = Annealing(temperature=2, cooling=0.9, moves_per_dimension=100, warm_up=1)
    for _ in range(20_000):
        annealing.start(3, 1000)
        annealing.tell(0, np.zeros(3), 0.0, rng)
        annealing.tell(number, np.ones(3), 1.0, rng)
        accepted += annealing.energy == 1
    assert accepted / 20_000 == pytest.approx(math.exp(-1 / temperature), abs=0.012)


def test_the_second_step_stays_in_a_box_round_the_first_steps_best():
    centre = np.array([0.5, -0.4])
    tried = positions(Genetic(two_step=True, narrowing=0.1), centre)
    best = min(tried[:150], key=lambda x: np.sum((x - centre) ** 2))
    assert np.abs(tried[:150] - best).max() > 0.5
    assert 0.05 < np.abs(tried[150:] - best).max() <= 0.1 + 1e-12


def test_the_published_grey_wolf_favours_the_centre():
    centred, shifted = (
        np.sum((positions(GreyWolf(published=True), centre) - centre) ** 2, axis=1).min()
        for centre in (np.zeros(4), np.full(4, 0.6))
    )
    assert shifted > 100 * centred


@pytest.mark.parametrize("searcher", ["ga", "sa", "da", "pso", "gwo", "cs"])
def test_each_searches_subsets_and_continues_past_its_budget(searcher):
    first = tune(mixed_loss, MIXED, searcher=searcher, trials=40).trials
    result = tune(mixed_loss, MIXED, searcher=searcher, trials=300)
    assert result.trials["value"].head(40).equals(first["value"])
    assert result.trials["value"].tail(50).median() < first["value"].head(10).median() / 2
    assert len({1, 3} ^ set(result.best_params["kept"])) <= 1


def test_settings_come_from_the_experiment():
    small, large = (
        tune(bowl, PLANE, searcher={"name": "pso", "population": size}, trials=30).trials["value"]
        for size in (8, 30)
    )
    assert small.head(8).equals(large.head(8))
    assert not small.equals(large)


def test_the_searcher_in_the_docs_works_through_an_entry_point(monkeypatch):
    page = (ROOT / "docs/how-to/add-a-searcher.md").read_text()
    [code] = [c for c in re.findall(r"```python\n(.*?)```", page, re.S) if "Metaheuristic" in c]
    write("site/evolution.py", code)
    write("site/mine-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: mine\nVersion: 1.0")
    write(
        "site/mine-1.0.dist-info/entry_points.txt",
        "[hydrotune.searchers]\nde = evolution:DifferentialEvolution",
    )
    monkeypatch.syspath_prepend(Path("site").resolve())
    assert "evolution:DifferentialEvolution" in invoke("list").stdout
    assert tune(bowl, PLANE, searcher={"name": "de", "weight": 0.5}, trials=200).best_value < 0.01
