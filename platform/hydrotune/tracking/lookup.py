"""Finds hydrotune's runs in MLflow by their tags."""

from collections.abc import Iterable, Iterator

from mlflow import MlflowClient
from mlflow.entities import Run, ViewType

from hydrotune.search.trial import Trial
from hydrotune.tracking.store import is_server

# Tags of a search's parent run.
SEARCH_ID = "hydrotune.search_id"
REVISION = "hydrotune.revision"

# Tags of a trial's run.
PARENT = "mlflow.parentRunId"
TRIAL = "hydrotune.trial"
TRIAL_OF = "hydrotune.trial_of"
CROWDED_OUT = "hydrotune.out_of_memory"
INCOMPLETE = "hydrotune.incomplete"

# MLflow sorts all matching runs for each page, so large pages are cheaper. A server must answer
# within the timeout of one request.
_DATABASE_PAGE_SIZE = 10_000
_SERVER_PAGE_SIZE = 1_000


def tagged(
    client: MlflowClient, experiment_id: str, tag: str, own_id: str, condition: str = ""
) -> Iterator[Run]:
    """Yield the runs whose `tag` is `own_id`, including deleted ones.

    Filters hold only our own hexadecimal ids and numbers, never a user's text.
    """
    query = " AND ".join(filter(None, [f"tags.`{tag}` = '{own_id}'", condition]))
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


def span(trial: Trial) -> tuple[int, int]:
    """Return the start and end of a finished trial's run, in milliseconds."""
    assert trial.result
    start = trial.result.started
    return int(start * 1000), int((start + trial.result.duration) * 1000)
