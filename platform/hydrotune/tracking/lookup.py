"""Finds hydrotune's runs in MLflow by their tags.

Each search has a parent run, and each of its trials has a run that is a child of that one.
"""

from collections.abc import Iterable, Iterator

from mlflow import MlflowClient
from mlflow.entities import Run, ViewType

from hydrotune.search.trial import Trial
from hydrotune.tracking.store import is_server

# Tags of a search's parent run.
SEARCH_ID = "hydrotune.search_id"
"""The id in the search's journal, or one that is derived from it for a copy of the folder."""
REVISION = "hydrotune.revision"
"""The id of the last status (see parents.py) that reached MLflow with all its files."""

# Tags of a trial's run.
PARENT = "mlflow.parentRunId"
TRIAL = "hydrotune.trial"
"""The trial's number."""
TRIAL_OF = "hydrotune.trial_of"
"""The `SEARCH_ID` of the parent, by which a trial is found even after its parent has gone."""
OUT_OF_MEMORY = "hydrotune.out_of_memory"
"""Set while the trial has run out of memory and is still to be run again."""
RETRIES = "hydrotune.retries"
"""How often `--retry-failed` had cleared the trial's result, if it had."""
INCOMPLETE = "hydrotune.incomplete"
"""Set if MLflow accepted only a part of the trial."""
SEARCH_NAME = "search"
"""The name of the parent run."""
SEARCH_SEED = "search_seed"
"""The seed of the trial's search. The tag `seed` is the one that the trial itself ran with."""

# Tags of both.
PROBLEM_LABELS = ("station", "lead", "variant", "arm")
"""The tags that say what a search works on. A search has only those that apply to it."""

# MLflow sorts all matching runs for each page, so large pages are cheaper. A server must answer
# within the timeout of one request.
_DATABASE_PAGE_SIZE = 10_000
_SERVER_PAGE_SIZE = 1_000


def tagged(
    client: MlflowClient, experiment_id: str, tag: str, value: str, condition: str = ""
) -> Iterator[Run]:
    """Yield the runs, even deleted ones, whose `tag` is `value` and that meet any `condition`.

    Filters hold only our own hexadecimal ids and numbers, never a user's text.
    """
    query = f"tags.`{tag}` = '{value}'"
    if condition:
        query += f" AND {condition}"
    size = _SERVER_PAGE_SIZE if is_server(client.tracking_uri) else _DATABASE_PAGE_SIZE
    token = None
    while True:
        page = client.search_runs(
            [experiment_id], query, ViewType.ALL, max_results=size, page_token=token
        )
        yield from page
        if not (token := page.token):
            return


def by_trial(runs: Iterable[Run]) -> dict[int, Run]:
    """Return the run of each trial number. An active run is preferred to a deleted one."""
    trial_runs = [run for run in runs if TRIAL in run.data.tags]
    deleted_first = sorted(trial_runs, key=is_deleted, reverse=True)
    return {int(run.data.tags[TRIAL]): run for run in deleted_first}


def is_deleted(run: Run) -> bool:
    return run.info.lifecycle_stage != "active"


def has_ended(run: Run) -> bool:
    """Return whether a trial's run has its result. That of an interrupted trial is KILLED."""
    return run.info.status in ("FINISHED", "FAILED")


def retries_of(run: Run) -> int:
    return int(run.data.tags.get(RETRIES) or 0)


def run_times_ms(trial: Trial) -> tuple[int, int]:
    """Return the start and end of a finished trial's run, in milliseconds."""
    assert trial.result
    start = trial.result.started
    return int(start * 1000), int((start + trial.result.duration) * 1000)
