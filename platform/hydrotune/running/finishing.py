"""The steps after the last search: the tables, the summary, the report, and the last uploads.

All of these are made from what the output folder holds, and from nothing in memory. The uploads go
to MLflow, through the *mirror*: a process that copies the folder's trials there.
"""

import functools
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from hydrotune.errors import warn
from hydrotune.files import replace_file, to_json
from hydrotune.objectives import presenter_of
from hydrotune.operating_system import quote_argument
from hydrotune.report.presenter import Presenter
from hydrotune.report.wording import group_searches
from hydrotune.report.writing import REPORT_FILE, write_report
from hydrotune.results import writing
from hydrotune.results.files import SUMMARY_FILE
from hydrotune.results.folder import Folder
from hydrotune.results.result import Result, comparison_frame
from hydrotune.results.tables import write_csv
from hydrotune.results.values import SEARCHER_LABELS
from hydrotune.running.context import RunContext
from hydrotune.running.rerun import rerun
from hydrotune.tracking import parents

_COMPARISON_FILE = "comparison.csv"
_MAX_SEARCHES_WITH_SHARED_FILES = 12
"""With up to this many searches, each one's MLflow run gets trials.csv and the other shared files.

With more, only the searches that the report shows in detail get them.
"""


def finish(run: RunContext) -> Result:
    """Write the files that a run's searches share, wait for MLflow, and return the result."""
    parallel_map = run.parallel_map_for_outputs()
    presenter = presenter_of(run.info)
    folder = run.read_folder()
    if _drop_beaten_models(folder, presenter):
        folder = run.read_folder()

    trials = writing.write_trials(folder)
    read_predictions, scores = presenter.write_tables(folder, parallel_map)
    summary = folder.summary | presenter.overall_findings(folder)
    shared_files = [writing.TRIALS_FILE]
    if "comparisons" in summary:
        write_csv(run.out / _COMPARISON_FILE, comparison_frame(summary))
        shared_files.append(_COMPARISON_FILE)
    replace_file(run.out / SUMMARY_FILE, to_json(summary))
    plots: dict[str | None, list[str]] = {}
    if run.plan.loaded.experiment.report:
        plots = write_report(folder, presenter, parallel_map).plots
        shared_files += [REPORT_FILE, *plots.get(None, [])]
    run.workers.close()

    for search in folder.searches:
        files = plots.get(search.info.name, [])
        if files or len(folder.searches) <= _MAX_SEARCHES_WITH_SHARED_FILES:
            files = [*shared_files, *files]
        parents.republish_with_files(folder, search, presenter, files)
    _wait_for_mlflow(run)
    summary = _mark_as_ended(run, folder, summary)
    # `Result` reads the predictions only when they are first used.
    predictions = cast(pd.DataFrame, read_predictions)
    rerun_trial = functools.partial(rerun, run.out, run.searches)
    return Result(run.out, summary, trials, predictions, scores, rerun_trial)


def _drop_beaten_models(folder: Folder, presenter: Presenter) -> bool:
    """Of searches that differ only in searcher or seed, keep only the best one's saved model.

    Return whether any model was deleted.
    """
    with_models = [search for search in folder.searches if search.model]
    any_dropped = False
    for _, searches in group_searches(with_models, apart_from=SEARCHER_LABELS):
        best = presenter.best(searches)
        for search in searches:
            if search is not best:
                writing.drop_model(folder.path, search)
                any_dropped = True
    return any_dropped


def _wait_for_mlflow(run: RunContext) -> None:
    mirror = run.mirror

    def show_backlog() -> None:
        run.show_progress(f"{mirror.backlog} to send to MLflow" if mirror.backlog else "")

    mirror.wait_until_connected()
    if not mirror.catch_up(tick=show_backlog):
        warn(
            f"MLflow at {mirror.shown_uri} is not complete: {mirror.error}. Nothing is lost. "
            f"Send the rest later with `hydrotune sync {quote_argument(str(run.out))}`."
        )


def _mark_as_ended(run: RunContext, folder: Folder, summary: dict[str, Any]) -> dict[str, Any]:
    """Mark run.json as ended. Return the summary, with MLflow's run ids and the last warnings."""
    summary = parents.note_runs(run.out, summary, run.mirror)
    info = writing.write_run(run.out, replace(folder.run, ended=True), folder.run.outdated)
    if info.warnings != summary["warnings"]:
        summary["warnings"] = info.warnings
        replace_file(run.out / SUMMARY_FILE, to_json(summary))
    return summary
