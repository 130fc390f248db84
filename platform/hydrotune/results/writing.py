"""Writes the files of an output folder: run.json, each search's result, and trials.csv."""

import importlib.metadata
import platform
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hydrotune.errors import collected_warnings, printable
from hydrotune.files import delete_file, replace_file
from hydrotune.results import tables
from hydrotune.results.files import RUN_FILE, SUMMARY_FILE, write_value
from hydrotune.results.folder import Folder, search_file
from hydrotune.results.values import RunInfo, SearchInfo, SearchOutputs, SearchResult
from hydrotune.search.failures import group_failures
from hydrotune.search.trial import Trial

TRIALS_FILE = "trials.csv"
FAILURES_FILE = "failures.txt"
_PACKAGES = ("hydrotune", "optuna", "ray", "mlflow", "numpy", "scipy", "pandas", "scikit-learn")


def versions() -> dict[str, str]:
    """Return the versions of Python, hydrotune and the main libraries."""
    installed = {package: importlib.metadata.version(package) for package in _PACKAGES}
    return {"python": platform.python_version(), **installed}


def search_numbers(out: Path, names: Sequence[str]) -> dict[str, int]:
    """Return each search's number by its name. Searches that the folder has keep their numbers."""
    numbers: dict[str, int] = {}
    if (out / RUN_FILE).exists() or (out / SUMMARY_FILE).exists():
        numbers = {search.name: search.number for search in Folder(out).run.searches}
    for name in names:
        numbers.setdefault(name, len(numbers) + 1)
    return numbers


def write_run(out: Path, run: RunInfo, outdated: dict[str, list[int]]) -> RunInfo:
    """Write run.json with the warnings that have been given so far, and return what was written."""
    run = replace(run, warnings=collected_warnings(), outdated=outdated)
    write_value(out / RUN_FILE, run)
    return run


def write_search(
    out: Path, result: SearchResult, outputs: SearchOutputs | None = None
) -> SearchResult:
    """Write a search's tables, model and result.json, and return the result as it was stored.

    result.json is written last, so a reader that finds it also finds the other files.
    """
    if outputs:
        files = {
            search_file(result.info, f"{name}.parquet"): table
            for name, table in outputs.tables.items()
        }
        model = f"models/search-{result.info.number}.npz"
        if outputs.model:
            files[model] = outputs.model
        for file, content in files.items():
            replace_file(out / file, content)
        result = replace(
            result,
            notes=[*outputs.test_results.notes, *result.notes],
            test_results=outputs.test_results,
            model=model if outputs.model else None,
            checksums={file: zlib.crc32(content) for file, content in files.items()},
        )
    write_value(out / search_file(result.info, "result.json"), result)
    return result


def drop_model(out: Path, result: SearchResult) -> None:
    """Delete a search's model file, and remove it from the search's stored result."""
    write_search(out, replace(result, model=None))
    delete_file(out / str(result.model))


def write_trials(folder: Folder) -> pd.DataFrame:
    """Write trials.csv and failures.txt, and return the table of trials with its timing columns."""
    failures: list[str] = []

    def read_searches() -> Iterator[tuple[SearchInfo, list[Trial]]]:
        # One search is read at a time, and only once, because a folder may have thousands.
        for info in folder.run.searches:
            trials = folder.trials(info)
            failures.extend(_describe_failure(info, group) for group in group_failures(trials))
            yield info, trials

    table = tables.trial_table(read_searches(), folder.run.outdated)
    tables.write_csv(folder.path / TRIALS_FILE, table.drop(columns=tables.TIMING_COLUMNS))
    if failures:
        replace_file(folder.path / FAILURES_FILE, "\n".join(failures))
    else:  # trials that once ran out of memory may have succeeded since
        delete_file(folder.path / FAILURES_FILE)
    return table


def _describe_failure(info: SearchInfo, trials: Sequence[Trial]) -> str:
    """List trials that failed for the same reason, with the first one's traceback."""
    first = trials[0].result
    assert first
    numbers = ", ".join(str(trial.number) for trial in trials)
    reason = (first.traceback or str(first.error)).rstrip()
    return f"{info.name}, trials {numbers}:\n{printable(reason)}\n"
