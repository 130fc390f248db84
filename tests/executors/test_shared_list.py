"""A worker gets each item of a growing list about once, however many tasks need the list."""

import pickle

import optuna
import pytest

from hydrotune.executors.forks import ForkExecutor
from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.executors.shared_list import SharedList
from hydrotune.executors.tasks import Task
from support import tune


def joined(_, items):
    return b"".join(items)


def run_growing(executor, shared, rounds):
    """Append some items, and have two tasks read the list. Return what each was to get, and got."""
    wanted = {}
    for number in range(rounds):
        shared.items += [b"%d," % number] * (number % 5)
        for count in (None, 3):
            task = Task(joined, None, shared.latest(count), shared_list=shared)
            wanted[task] = b"".join(shared.items[-(count or 0) :])
            executor.submit(task)
    ended = {}
    while len(ended) < len(wanted):
        ended.update(executor.collect(0.1))
    return list(wanted.values()), [ended[task].value for task in wanted]


def test_a_fork_gets_the_list_as_it_was_when_the_task_was_made():
    executor, shared = ForkExecutor(2, 1), SharedList()
    try:
        for _ in range(2):
            wanted, got = run_growing(executor, shared, 20)
            assert got == wanted
            executor.forget(shared)
    finally:
        executor.cancel_all()


@pytest.mark.parametrize("schedule", ["ordered", "steps", "async"])
def test_a_request_does_not_grow_with_the_trials_before_it(monkeypatch, schedule):
    sizes, submit = [], InProcessExecutor.submit

    def measuring(executor, task):
        sizes.append(len(pickle.dumps(task.argument)))
        submit(executor, task)

    def objective(trial):
        trial.report(trial.suggest_float("x", 0, 1), 1)
        return len(
            trial.study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
        )

    monkeypatch.setattr(InProcessExecutor, "submit", measuring)
    keys = {"searcher": "random", "pruner": "asha", "parallelism": 1, "schedule": schedule}
    assert list(tune(objective, None, trials=40, **keys).trials["value"]) == list(range(40))
    assert sizes[-1] < sizes[2] + 10
