"""After the last search: what the searches share, made from the folder alone."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from hydrotune.errors import warn
from hydrotune.executors.parallel_map import ParallelMap
from hydrotune.files import replace_file, to_json
from hydrotune.objectives import presenter_of
from hydrotune.report.wording import grouped
from hydrotune.report.writing import REPORT_FILE, write_report
from hydrotune.results import writing
from hydrotune.results.files import SUMMARY_FILE
from hydrotune.results.folder import Folder
from hydrotune.results.result import Result, comparison_frame
from hydrotune.results.tables import write_csv
from hydrotune.tracking import parents
from hydrotune.tracking.mirror import Mirror

_MOST_WITH_ALL_FILES = 12
"""With more searches, copies of the experiment's files go to the leading ones' runs alone."""


def finish(
    read: Callable[[], Folder],
    report: bool,
    mirror: Mirror,
    spread: ParallelMap,
    dismiss: Callable[[], None],
    show: Callable[[str], None],
    rerun: Callable[[int, int | None], Any],
) -> Result:
    """`dismiss` lets the workers go."""
    folder = read()
    out, presenter = folder.path, presenter_of(folder.run)
    # Of searches that differ in searcher or seed alone, only the best one's model is kept.
    rivalries = grouped([s for s in folder.searches if s.model], ("searcher", "seed"))
    for _, rivals in rivalries:
        best = presenter.best(rivals)
        for search in (rival for rival in rivals if rival is not best):
            writing.drop_model(out, search)
    if any(len(rivals) > 1 for _, rivals in rivalries):
        folder = read()
    trials = writing.write_trials(folder)
    predictions, scores = presenter.write_tables(folder, spread)
    summary, shared = folder.summary | presenter.overall(folder), [writing.TRIALS_FILE]
    if "comparisons" in summary:
        write_csv(out / "comparison.csv", comparison_frame(summary))
        shared.append("comparison.csv")
    replace_file(out / SUMMARY_FILE, to_json(summary))
    plots: dict[str | None, list[str]] = {}
    if report:
        plots = write_report(folder, presenter, spread).plots
        shared += [REPORT_FILE, *plots.get(None, [])]
    dismiss()
    for search in folder.searches:
        own = plots.get(search.planned.name, [])
        files = [*(shared if own or len(folder.searches) <= _MOST_WITH_ALL_FILES else []), *own]
        parents.complete(folder, search, presenter, files)
    mirror.wait_until_connected()
    if not mirror.catch_up(
        tick=lambda: show(f"{mirror.backlog} to send to MLflow" * bool(mirror.backlog))
    ):
        warn(
            f"MLflow at {mirror.shown_uri} is not complete: {mirror.error}. Nothing is lost. "
            f"Send the rest later with `hydrotune sync {shlex.quote(str(out))}`."
        )
    summary = parents.note_runs(out, summary, mirror)
    run = writing.write_run(out, replace(folder.run, ended=True), folder.run.outdated)
    if run.warnings != summary["warnings"]:  # those about MLflow come last
        summary["warnings"] = run.warnings
        replace_file(out / SUMMARY_FILE, to_json(summary))
    return Result(out, summary, trials, cast(pd.DataFrame, predictions), scores, rerun)
