"""Runs one finished trial again, for `Result.rerun`."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from hydrotune.errors import InputError, SearchFailed
from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.executors.tasks import Task
from hydrotune.search.journal import Journal
from hydrotune.search.replicates import mean
from hydrotune.search.search import Search
from hydrotune.search.trial import TrialRequest, TrialResult


def rerun(
    out: Path, searches: Sequence[Search], position: int, number: int | None
) -> float | tuple[float, ...]:
    """Run a trial in this process, and return its value, or a tuple of them for several metrics.

    Args:
        out: The output folder.
        searches: The folder's searches.
        position: The index in `searches` of the search that has the trial.
        number: The trial's number, or None if the best trial was asked for and there is none.
    """
    search = searches[position]
    with closing(Journal(out)) as journal:
        trials = journal.studies()[search.name].trials_in(search.space)
    candidates = [] if number is None else trials[number : number + 1]
    if not candidates or not candidates[0].result:
        raise InputError(f"there is no finished trial {number}. `Result.trials` has the numbers.")
    trial, functions, goals = candidates[0], search.functions, list(search.goals)
    directions = tuple(search.goals.values())
    results = []
    with closing(InProcessExecutor()) as executor:
        for replicate in range(search.repeats):
            request = TrialRequest(
                trial.number, trial.params, search.name, directions, replicate=replicate
            )
            executor.submit(Task(functions.evaluate, functions.data, functions.pack(request)))
            [(_, task_result)] = executor.collect(0)
            result: TrialResult = task_result.value or TrialResult(error=task_result.error)
            if result.error or result.pruned:
                reason = result.error or "it pruned itself"
                raise SearchFailed(f"trial {trial.number} gave no score: {reason}")
            results.append(result)
    values = tuple(mean([result.metrics[goal] for result in results]) for goal in goals)
    return values if len(values) > 1 else values[0]
