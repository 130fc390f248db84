"""Wide searches, and trials whose workers are taken from under them."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

import hydrotune
from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.executors.retries import Setbacks
from hydrotune.executors.tasks import TaskResult
from hydrotune.running import advice as advice_module
from hydrotune.running.advice import IdleWorkerAdvice, ParallelismAdvice
from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.search import state
from hydrotune.search.async_proposer import AsyncProposer
from hydrotune.search.search import Search, WorkerFunctions
from hydrotune.search.searcher import Searcher
from hydrotune.search.space.space import Space
from hydrotune.search.trial import Trial, TrialResult
from hydrotune.searchers.registry import BUILT_IN
from support import MIXED, PLANE, bowl, mixed_loss, mlflow_runs, tune


def a_search(**keys):
    fixed = {"space": Space(PLANE), "searcher": Searcher("tpe"), "goals": {"value": "minimize"}}
    return Search(name="s", functions=WorkerFunctions(print), trials=1000, **fixed | keys)


@pytest.fixture
def workers_always_waiting(monkeypatch):
    """One proposal of each batch is the searcher's own, however quick the machine."""
    monkeypatch.setattr(state, "PROPOSAL_SECONDS_PER_BATCH", 0)


@pytest.mark.usefixtures("workers_always_waiting")
@pytest.mark.parametrize("searcher", BUILT_IN)
def test_a_wide_async_search_stays_in_its_space_and_resumes(searcher):
    keys = {"searcher": searcher, "schedule": "async", "parallelism": 32, "out": "o"}
    first = tune(mixed_loss, MIXED, trials=70, **keys).trials
    trials = tune(mixed_loss, MIXED, trials=110, **keys).trials
    assert list(trials["number"]) == list(range(110))
    assert trials["value"].head(70).equals(first["value"])
    assert trials["params_x"].between(-5, 5).all() and trials["params_c"].between(1e-3, 1e3).all()
    assert trials["params_extra"].isna().equals(trials["params_kind"] == "a")
    storage = optuna.storages.JournalStorage(JournalFileBackend("o/journal.log"))
    assert optuna.load_study(study_name=None, storage=storage).best_value == trials["value"].min()


def test_batches_of_variations_close_in_and_tpe_sees_a_bounded_history():
    proposer, values, seen = AsyncProposer(a_search(schedule="async")), [], []
    for _ in range(300):
        points = []
        for position in range(4):
            proposer.workers_are_waiting = position > 1
            points.append(proposer.ask())
        for point in points:
            outcome = TrialResult(values=[bowl(point)])
            proposer.tell(Trial(len(values), point, point, outcome))
            values.append(bowl(point))
        seen.append(proposer._study.get_trials(deepcopy=False))
    varied = np.reshape(values, (-1, 4))[:, 2:]
    assert np.median(varied[150:]) < 6  # chance gives 18
    assert max(map(len, seen)) <= 250
    assert min(trial.value for trial in seen[-1]) == min(values)


def test_evictions_back_off_and_the_last_tries_are_alone():
    evictions = [Setbacks().evicted()]
    while not evictions[-1].final:
        evictions.append(evictions[-1].evicted())
    assert [s.pause for s in evictions[:-1]] == [1, 2, 4, 8, 16]
    assert [s.alone for s in evictions[:4]] == [False, False, True, True]
    twice = Setbacks().died().died()
    assert twice.alone and not twice.final
    assert twice.died().final and not twice.died().out_of_memory


@pytest.mark.system
def test_a_trial_that_ran_out_of_memory_is_run_on_resume_and_is_in_mlflow_once(monkeypatch, store):
    collect, count = InProcessExecutor.collect, iter(range(100))

    def crowded(executor, patience):
        [(job, report)] = collect(executor, patience)
        evicted = TaskResult(None, "out of memory", report.started, 0, "", None, True)
        return [(job, evicted if next(count) == 3 else report)]

    keys = {"searcher": "random", "trials": 9, "name": "n"}
    with monkeypatch.context() as patch:
        patch.setattr(InProcessExecutor, "collect", crowded)
        assert tune(bowl, PLANE, out="o", tracking_uri=store, **keys).trials["state"][3] == "FAIL"
    tune(bowl, PLANE, out="o", tracking_uri=store, **keys)
    tune(bowl, PLANE, out="calm", **keys)
    assert Path("o/trials.csv").read_text() == Path("calm/trials.csv").read_text()
    assert not Path("o/failures.txt").exists()
    _, children = mlflow_runs(store, "n")
    assert [run.info.status for run in children] == ["FINISHED"] * 9


def test_advice_is_given_once_with_the_value_to_use(capsys):
    advice = ParallelismAdvice([a_search(parallelism=8)], ProgressDisplay().say)
    for capacity in (0, 8, 64, 64):
        advice.check(capacity)
    said = capsys.readouterr().err.splitlines()
    assert len(said) == 1 and "8 of 64" in said[0] and "parallelism: 256" in said[0]


def idle_advice(monkeypatch, search, seconds_and_tasks):
    """What is said of 8 workers that have these numbers of tasks, each for so many seconds."""
    said, now = [], 0
    advice = IdleWorkerAdvice([search], said.append)
    monkeypatch.setattr(advice_module, "time", SimpleNamespace(monotonic=lambda: now))
    for seconds, tasks in seconds_and_tasks:
        advice.measure(workers=8, open_tasks=tasks, is_mid_run=True)
        now += seconds
    advice.measure(workers=8, open_tasks=1, is_mid_run=False)
    now += 1000  # the last trials run on, with nothing left to propose
    advice.measure(workers=8, open_tasks=0, is_mid_run=False)
    advice.say_if_idle()
    return said


def test_idle_workers_are_reported_once_with_the_measured_share_and_the_remedy(monkeypatch):
    pruned, idle = a_search(parallelism=8, pruner=b"some"), [(10, 12), (30, 1), (500, 1)]
    [said] = idle_advice(monkeypatch, pruned, idle)
    assert "busy 34%" in said and "`schedule: steps` and `parallelism: 16`" in said
    [said] = idle_advice(monkeypatch, a_search(parallelism=8), [(5, 4)])
    assert "busy 50%" in said and "`parallelism: 32` or `schedule: async`" in said
    assert not idle_advice(monkeypatch, pruned, [(100, 8), (10, 1)])
    assert not idle_advice(monkeypatch, a_search(parallelism=8, schedule="steps"), idle)


@pytest.mark.parametrize("size", [4, "plenty", "-1GB"])
def test_memory_needs_its_unit(size):
    with pytest.raises(hydrotune.InputError, match="4GB"):
        tune(bowl, PLANE, resources={"memory": size})
