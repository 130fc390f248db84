"""A user's function as a problem."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from hydrotune.errors import InputError, blaming
from hydrotune.experiment.loading import Loaded
from hydrotune.experiment.spaces import without_starts
from hydrotune.problems.function import fingerprint, recognition
from hydrotune.problems.function.calling import PLAIN_METRIC, UserObjective
from hydrotune.problems.function.digest import callable_digest
from hydrotune.problems.function.file import FileFunction
from hydrotune.problems.function.fingerprint import Fingerprint
from hydrotune.problems.function.portable import Portable
from hydrotune.problems.function.reach import sha
from hydrotune.problems.problem import Posed, Problem
from hydrotune.results.settings import digest_of
from hydrotune.results.values import Scoring
from hydrotune.search.search import Work
from hydrotune.search.space.space import Space


@dataclass(frozen=True, kw_only=True)
class _PosedFunction(Posed):
    taken: Fingerprint
    beyond_settings: bool
    """Whether it may use code that the folder's settings do not cover."""
    take_again: Callable[[], Fingerprint] | None

    def default_folder(self, settings: Mapping[str, Any]) -> tuple[Path, str | None]:
        return recognition.default_folder(settings, self.taken)

    @contextmanager
    def watch(self, out: Path, in_process: bool) -> Iterator[Callable[[], None]]:
        watch = recognition.Watch(out, self.taken, self.beyond_settings)
        try:
            yield watch.tick
        finally:
            if in_process and self.take_again:
                watch.left_as(self.take_again())
            watch.tick(at_once=True)


def _takes(function: Any, space: Space) -> Literal["params", "trial", "both"]:
    if not space.parameters:
        return "trial"
    with suppress(TypeError, ValueError, IndexError):
        second = list(inspect.signature(function).parameters.values())[1]
        if second.name == "trial" and second.default is second.empty:
            return "both"
    return "params"


def _files(file: FileFunction, taken: Fingerprint) -> list[Path]:
    """A file that it names by an absolute path would be looked for there on any machine."""
    sources = file.sources.modules.values()
    named = [
        Path(name)
        for name in taken.files
        if not any(str(Path(name).absolute()) in source.text for source in sources)
    ]
    return [*named, *filter(Path.is_file, (Path(source.file) for source in sources))]


def pose_function(loaded: Loaded, audit: bool) -> Posed:
    experiment = loaded.experiment
    with blaming(loaded.source):
        if audit:
            raise InputError("an audit is of a forecast, and this has no `data`.")
        spec, starts = without_starts(gathered := loaded.space())
        space = Space(spec)
        with blaming("space: start_from"):
            for start in starts if space.parameters else ():
                space.locate(dict(start))
        counted = [f"{PLAIN_METRIC}_{n}" for n in range(len(experiment.direction))]
        names = experiment.metric or (counted if len(counted) > 1 else [PLAIN_METRIC])
        directions = experiment.direction or ["minimize"] * len(names)
        if len(directions) != len(names):
            raise InputError("give one `direction` for each `metric`.")
        function: Any = experiment.objective
        settings = {"the space": gathered, "the searcher": experiment.searcher}
        if file := isinstance(function, str) and FileFunction(function, loaded.folder):
            taken = fingerprint.of_file(file.sources.modules.values(), file.elsewhere, settings)
            portable = Portable(file.function, space.objects(), (file.sources, file.imported))
        else:
            taken, reached = fingerprint.of_callable(function, settings)
            portable = Portable(function, space.objects(), reached=reached)
        takes = _takes(portable.function, space)
        if experiment.pruner and takes == "params":
            raise InputError(
                "a `pruner` needs reports. Write the function as loss(params, trial), and call "
                "trial.report and trial.should_prune in it."
            )

    def work(seed: int) -> Work:
        objective = UserObjective(portable, names, seed, takes)
        return Work(objective, objective.pack)

    goals = dict(zip(names, directions, strict=True))
    digest = file.digest if file else callable_digest(function)
    # Objects in a space are known to another search by their text alone.
    apart = ("the searcher",) if space.objects() else ("the searcher", "the space")
    values = {name: value for name, value in taken.values.items() if name not in apart}
    parts = [digest, taken.code, values, taken.files, taken.environment, goals]
    whole = bool(file and not (file.elsewhere or taken.files or space.objects()))
    scoring = Scoring(None if taken.opaque else digest_of(parts), whole)
    return _PosedFunction(
        kind="function",
        problems=[
            Problem(experiment, space, goals, work, list(map(dict, starts)), scoring=scoring)
        ],
        gives_trial=takes != "params",
        identity={"objective": digest},
        files=_files(file, taken) if file else (),
        beyond_identity=sha([taken.whole, taken.files]),
        taken=taken,
        beyond_settings=not file or bool(file.elsewhere),
        take_again=None if file else lambda: fingerprint.of_callable(function, settings)[0],
    )
