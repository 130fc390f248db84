"""Running one finished trial again."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, SearchFailed
from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.executors.tasks import Task
from hydrotune.search.journal import Journal
from hydrotune.search.search import Search, ranked
from hydrotune.search.tickets import Ticket


def rerun(out: Path, searches: Sequence[Search], position: int, number: int | None) -> Any:
    """Its value, or a tuple of them for several metrics."""
    search = searches[position]
    with closing(Journal(out)) as journal:
        trials = journal.studies()[search.name].trials_in(search.space)
    found = ranked(trials, search.goals) if number is None else trials[number : number + 1]
    if not found or not found[0].outcome:
        raise InputError(f"there is no finished trial {number}. `Result.trials` has the numbers.")
    trial, work = found[0], search.work
    ticket = Ticket(trial.number, trial.params, search.name, tuple(search.goals.values()))
    with closing(InProcessExecutor()) as executor:
        executor.submit(Task(work.evaluate, work.data, work.pack(ticket)))
        [(_, report)] = executor.collect(0)
    answer = report.value
    if error := report.error or answer.error or (answer.notes.pruned and "it pruned itself"):
        raise SearchFailed(f"trial {trial.number} gave no score: {error}")
    values = tuple(answer.metrics[goal] for goal in search.goals)
    return values if len(values) > 1 else values[0]
