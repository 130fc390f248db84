"""Runs one finished trial again, for `Result.rerun`."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from hydrotune.errors import InputError, SearchFailed
from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.executors.tasks import Task
from hydrotune.search.journal import Journal
from hydrotune.search.ranking import ranked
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
        number: The trial's number, or None for the best trial.
    """
    search = searches[position]
    with closing(Journal(out)) as journal:
        trials = journal.studies()[search.name].trials_in(search.space)
    candidates = ranked(trials, search.goals) if number is None else trials[number : number + 1]
    if not candidates or not candidates[0].result:
        raise InputError(f"there is no finished trial {number}. `Result.trials` has the numbers.")
    trial, functions = candidates[0], search.functions
    request = TrialRequest(trial.number, trial.params, search.name, tuple(search.goals.values()))
    with closing(InProcessExecutor()) as executor:
        executor.submit(Task(functions.evaluate, functions.data, functions.pack(request)))
        [(_, task_result)] = executor.collect(0)
    result: TrialResult = task_result.value or TrialResult(error=task_result.error)
    if result.error or result.pruned:
        reason = result.error or "it pruned itself"
        raise SearchFailed(f"trial {trial.number} gave no score: {reason}")
    values = tuple(result.metrics[goal] for goal in search.goals)
    return values if len(values) > 1 else values[0]
