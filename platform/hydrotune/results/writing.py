"""Writes an output folder: what is planned, each search as it ends, and what they share."""

import importlib.metadata
import platform
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hydrotune.errors import collected_warnings, printable
from hydrotune.files import replace_file
from hydrotune.results import tables
from hydrotune.results.files import RUN_FILE, SUMMARY_FILE, write_value
from hydrotune.results.folder import Folder, search_file
from hydrotune.results.values import RunInfo, SearchInfo, SearchOutputs, SearchResult
from hydrotune.search.failures import group_failures
from hydrotune.search.trial import Trial

TRIALS_FILE, FAILURES_FILE = "trials.csv", "failures.txt"
_PACKAGES = ("hydrotune", "optuna", "ray", "mlflow", "numpy", "scipy", "pandas", "scikit-learn")


def versions() -> dict[str, str]:
    found = {package: importlib.metadata.version(package) for package in _PACKAGES}
    return {"python": platform.python_version(), **found}


def search_numbers(out: Path, names: Sequence[str]) -> dict[str, int]:
    used = (out / RUN_FILE).exists() or (out / SUMMARY_FILE).exists()
    numbers = {search.name: search.number for search in (Folder(out).run.searches if used else ())}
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
    """result.json comes last, so a reader that finds it finds the rest."""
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
    write_search(out, replace(result, model=None))
    (out / str(result.model)).unlink(missing_ok=True)


def write_trials(folder: Folder) -> pd.DataFrame:
    """With, for each reason, the trials that failed for it and the first one's traceback."""
    parts = []

    def read(planned: SearchInfo) -> tuple[SearchInfo, list[Trial]]:
        for group in group_failures(trials := folder.trials(planned)):
            first, numbers = group[0].result, ", ".join(str(trial.number) for trial in group)
            assert first
            told = (first.traceback or str(first.error)).rstrip()
            parts.append(f"{planned.name}, trials {numbers}:\n{printable(told)}\n")
        return planned, trials

    table = tables.trial_table(map(read, folder.run.searches), folder.run.outdated)
    tables.write_csv(folder.path / TRIALS_FILE, table.drop(columns=tables.TIMING))
    if parts:
        replace_file(folder.path / FAILURES_FILE, "\n".join(parts))
    else:  # those that were crowded out have since been run
        (folder.path / FAILURES_FILE).unlink(missing_ok=True)
    return table
