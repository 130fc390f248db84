"""Leaves requests for a search in its output folder: to enqueue a configuration, or to stop.

Only the process that runs a search may write its journal. So another process leaves a file in the
folder `requests`. A running search takes it within a second (see running/request_handler.py), and
any other search takes it when it is resumed.
"""

import contextlib
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from optuna.distributions import json_to_distribution

from hydrotune.errors import InputError, join_names, option, unknown_name
from hydrotune.files import delete_file, plain
from hydrotune.results.files import disk_errors, is_in_use, write_value
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchInfo
from hydrotune.search.enqueueing import checked_configuration, space_covering
from hydrotune.search.space.space import Space

REQUESTS_FOLDER = "requests"
_STOP_FILE = "stop.json"
_POLL_SECONDS = 0.1
_STOP_TRIAL_SECONDS = 15
_STOP_SEARCH_SECONDS = 90


@dataclass(frozen=True)
class Request:
    """The content of one file of the folder `requests`.

    Attributes:
        action: What is asked for.
        searches: The names of the searches that it is for. "stop" is for all of them.
        params, user_attrs: For "enqueue": the configuration, and attributes for its trial.
        number: For "stop trial": the trial.
    """

    action: Literal["enqueue", "stop trial", "stop"]
    searches: list[str] = field(default_factory=list)
    params: dict[str, Any] = field(default_factory=dict)
    user_attrs: dict[str, Any] = field(default_factory=dict)
    number: int = 0


def request_files(out: Path) -> list[Path]:
    """Return the files of the requests that are waiting, the oldest first."""
    return sorted((out / REQUESTS_FOLDER).glob("[!.]*.json"))


def drop_stop_request(out: Path) -> None:
    """Delete a request to stop, which must not outlast the run that it was meant for."""
    delete_file(out / REQUESTS_FOLDER / _STOP_FILE)


def enqueue(
    out: Path,
    params: Mapping[str, Any],
    search: str | None = None,
    user_attrs: Mapping[str, Any] | None = None,
) -> str:
    """Ask for a configuration to be tried next, and return a sentence that says when it will be.

    Args:
        out: The output folder.
        params: Values for some or all of the parameters.
        search: The name or the number of one search. By default it is enqueued in each.
        user_attrs: Attributes for its trial.

    Raises:
        InputError: One of the searches could not try these values.
    """
    folder = Folder(out)
    searches = _chosen_searches(folder, search)
    for info in searches:
        try:
            checked = checked_configuration(_known_space(folder, info), params)
        except InputError as error:
            if len(searches) == 1:
                raise
            raise InputError(
                f"search {info.number} ({info.name}): {error} To enqueue in one search only, "
                f"give {option('search')}."
            ) from None
    names = [info.name for info in searches]
    _write_request(out, Request("enqueue", names, checked, plain(user_attrs or {})))
    values = " ".join(f"{name}={value}" for name, value in checked.items())
    where = f" in each of {len(searches)} searches" if len(searches) > 1 else ""
    when = "next" if is_in_use(out) else "when the search is resumed"
    return f"Enqueued {values}{where}. It is tried {when}."


def stop_trial(out: Path, number: int, search: str | None = None) -> str:
    """End one unfinished trial, and return a sentence that says so.

    `search` is the name or the number of its search. It is needed if several have such a trial.
    """
    folder = Folder(out)
    searches = _chosen_searches(folder, search)
    with_trial = [info for info in searches if 0 <= number < len(folder.log(info).ids)]
    unfinished = [info for info in with_trial if not folder.log(info).has_ended(number)]
    if not unfinished:
        problem = "has already ended" if with_trial else "does not exist"
        raise InputError(
            f"trial {number} of {out} {problem}. `hydrotune status` lists the running trials."
        )
    if len(unfinished) > 1:
        numbers = join_names(info.number for info in unfinished)
        raise InputError(
            f"the searches {numbers} of {out} each have an unfinished trial {number}. "
            f"Choose one with {option('search')}."
        )
    file = _write_request(out, Request("stop trial", [unfinished[0].name], number=number))
    for _ in _polling(_STOP_TRIAL_SECONDS):
        if not file.exists():
            return f"Stopped trial {number}. It counts as pruned, and the search goes on."
        if not is_in_use(out):
            return f"Trial {number} is not running now. It ends when the search is resumed."
    return f"Trial {number} is stopped as soon as the search reads the request."


def stop_searches(out: Path) -> bool:
    """End the run in an output folder, and wait for that. Return False if there is none."""
    if not is_in_use(out):
        return False
    _write_request(out, Request("stop"), _STOP_FILE)
    for _ in _polling(_STOP_SEARCH_SECONDS):
        if not is_in_use(out):
            drop_stop_request(out)
            return True
    raise InputError(
        f"the search in {out} was asked to stop, but has not stopped yet. It may be writing its "
        "report or sending files to MLflow. Check later with `hydrotune status`."
    )


def _chosen_searches(folder: Folder, search: str | None) -> list[SearchInfo]:
    searches = folder.run.searches
    if search is None:
        return searches
    chosen = [info for info in searches if search in (info.name, str(info.number))]
    if not chosen:
        problem = unknown_name("search", search, (info.number for info in searches))
        raise InputError(f"{problem} `hydrotune status` lists the searches by number.")
    return chosen


def _known_space(folder: Folder, info: SearchInfo) -> Space:
    """Return a search's space as far as its journal shows it. The search itself checks again."""
    if not info.parameters:  # its objective suggests them
        trials = folder.trials(info)
        ended = [pair for trial in trials for pair in trial.distributions.items()]
        running = [
            (name, json_to_distribution(suggestion.distribution))
            for trial in trials
            for progress in trial.progress.values()
            for name, suggestion in progress.reported.suggestions.items()
        ]
        return space_covering([*ended, *running])
    with contextlib.suppress(InputError):  # JSON may not have been able to hold its values
        return Space(folder.log(info).get("space") or {})
    return Space({})


def _write_request(out: Path, request: Request, name: str | None = None) -> Path:
    file = out / REQUESTS_FOLDER / (name or f"{time.time_ns()}-{uuid.uuid4().hex[:12]}.json")
    with disk_errors(out):
        write_value(file, request)
    return file


def _polling(seconds: float) -> Iterator[None]:
    """Yield at once, and then after each short pause until `seconds` have passed."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        yield
        time.sleep(_POLL_SECONDS)
