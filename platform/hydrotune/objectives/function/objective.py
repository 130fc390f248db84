"""The objective that is a user's function: loading it, checking it, and identifying it."""

import ast
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.executors.module_sources import ModuleSource
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.paths import matching_files
from hydrotune.objectives.function import fingerprint, libraries
from hydrotune.objectives.function.calling import (
    Arguments,
    FunctionCaller,
    RequestPacker,
)
from hydrotune.objectives.function.dependencies import short_hash
from hydrotune.objectives.function.digest import callable_digest
from hydrotune.objectives.function.file import FileFunction, imported_names
from hydrotune.objectives.function.fingerprint import Fingerprint
from hydrotune.objectives.function.input_tracker import FunctionInputTracker
from hydrotune.objectives.function.inputs import Inputs
from hydrotune.objectives.function.observer.hydrotune_audit import file_digest
from hydrotune.objectives.function.portable import PortableFunction
from hydrotune.objectives.function.recognition import CurrentObjective, StoredObjective, find_folder
from hydrotune.objectives.goals import direction_warnings, goals_of, space_and_starts
from hydrotune.objectives.objective import InputTracker, Objective, Problem
from hydrotune.operating_system import relative_path
from hydrotune.results.settings import digest_of
from hydrotune.results.values import Scoring
from hydrotune.search.journal import Journal
from hydrotune.search.search import Direction, WorkerFunctions
from hydrotune.search.space.space import Space

if TYPE_CHECKING:
    from hydrotune.objectives.calibration.observations import Observations


@dataclass(frozen=True, kw_only=True)
class FunctionObjective(Objective):
    """A user's function, which is one problem.

    Attributes:
        current: Its fingerprint and known inputs, to compare with those that a folder has stored.
        portable: The function, with all that it needs on a worker.
        take_fingerprint: Takes the fingerprint again, since trials in this process may change the
            values that the function holds. It is None for an objective given as `file.py:name`.
    """

    kind = "function"

    current: CurrentObjective
    portable: PortableFunction
    take_fingerprint: Callable[[], Fingerprint] | None

    def describe_changed_hash(self, key: str, folder: Path) -> str | None:
        if key != "objective":
            return super().describe_changed_hash(key, folder)
        stored = StoredObjective.read(folder) or StoredObjective(self.current.fingerprint)
        return stored.describe_edit(self.current)

    def find_folder(
        self, settings: Mapping[str, Any], inside: Path | None = None
    ) -> tuple[Path, str | None]:
        return find_folder(settings, self.current, inside)

    def has_same_inputs_as(self, folder: Path) -> bool:
        stored = StoredObjective.read(folder)
        if not stored:
            return True
        return not (stored.changes or stored.known_inputs().changes(self.current.inputs.declared))

    @contextmanager
    def track_inputs(
        self,
        out: Path,
        journal: Journal,
        in_process: bool,
        keep_trials: Callable[[list[str]], None] | None,
    ) -> Iterator[InputTracker]:
        in_memory = fingerprint.defining_files(self.portable.reached)
        tracker = FunctionInputTracker(
            out, journal, self.current, set(map(str, in_memory)), keep_trials
        )
        with ExitStack() as stack:
            stack.callback(tracker.check_files, at_once=True)
            if in_process:
                stack.enter_context(self.portable.importable())  # once, and not for each trial
                if self.take_fingerprint:
                    stack.callback(tracker.accept_side_effects, self.take_fingerprint)
            yield tracker


def build_function_objective(
    loaded: LoadedExperiment, observations: "Observations | None"
) -> FunctionObjective:
    """Return the objective of an experiment that has the key `objective`.

    With `observations`, the function returns a series, which is scored against them.
    """
    experiment = loaded.experiment
    function: Any = experiment.objective
    with prefixing_errors(loaded.source):
        space_with_starts = loaded.space()
        space, starts = space_and_starts(space_with_starts)
        goals = goals_of(experiment.metric, experiment.direction)
        if observations:
            goals = observations.goals
        with prefixing_errors("files"):
            declared = {entry: matching_files(entry, loaded.folder) for entry in experiment.files}

        # These may hold objects of the user's, so they are part of the fingerprint.
        settings = {"the space": space_with_starts, "the searcher": experiment.searcher}
        file = FileFunction(function, loaded.folder) if isinstance(function, str) else None
        if file:
            function_fingerprint = fingerprint.of_file(
                file.sources.modules.values(), file.elsewhere, settings
            )
            portable = PortableFunction(
                file.function,
                space.objects(),
                (file.sources, file.imported),
                working_folder=file.working_folder,
            )
        else:
            function_fingerprint, reached = fingerprint.of_callable(function, settings)
            portable = PortableFunction(function, space.objects(), reached=reached)
        arguments = _arguments_of(portable.function, space)
        if experiment.pruner and arguments == "params":
            raise InputError(
                "a `pruner` needs reports. Write the function as loss(params, trial), and call "
                "trial.report and trial.should_prune in it."
            )

    def functions_for_seed(seed: int) -> WorkerFunctions:
        return WorkerFunctions(
            evaluate=FunctionCaller(portable, list(goals), arguments),
            pack=RequestPacker(
                seed, seeds_by_number=arguments == "trial", objects=portable.objects
            ),
            data=observations.calibration if observations else None,
        )

    def take_fingerprint() -> Fingerprint:
        return fingerprint.of_callable(function, settings)[0]

    code_digest = file.digest if file else callable_digest(function)
    problem = Problem(
        experiment=experiment,
        space=space,
        goals=goals,
        functions_for_seed=functions_for_seed,
        starts=starts,
        warnings=direction_warnings(loaded, goals),
        scoring=_scoring(code_digest, function_fingerprint, file, space, goals, experiment.repeats),
    )
    sources = _sources(file, portable)
    inputs = _inputs_before_trials(loaded, function_fingerprint, declared, file, sources)
    declared_files = [path for paths in declared.values() for path in paths]
    return FunctionObjective(
        problems=[problem],
        identity={"objective": code_digest},
        inputs_digest=short_hash(
            [function_fingerprint.whole, function_fingerprint.files, *inputs.declared.values()]
        ),
        files=[*_files_for_job(file, function_fingerprint), *declared_files] if file else (),
        has_trial_seeds=arguments != "params",
        may_keep_any_scores=True,
        current=CurrentObjective(function_fingerprint, inputs, _source_digests(sources)),
        portable=portable,
        take_fingerprint=None if file else take_fingerprint,
    )


def _scoring(
    code_digest: str,
    function_fingerprint: Fingerprint,
    file: FileFunction | None,
    space: Space,
    goals: Mapping[str, Direction],
    repeats: int,
) -> Scoring:
    """Return how the function scores configurations, so that a warm start can reuse scores."""
    # The searcher changes no score. Nor does the space, unless it holds objects, because a folder
    # stores only their text, which may be the same for different objects.
    ignored = ("the searcher",) if space.objects() else ("the searcher", "the space")
    values = {
        name: value for name, value in function_fingerprint.values.items() if name not in ignored
    }
    parts: list[Any] = [
        code_digest,
        function_fingerprint.code,
        values,
        function_fingerprint.files,
        function_fingerprint.environment,
        goals,
    ]
    if repeats > 1:
        parts.append(repeats)
    is_self_contained = bool(
        file and not (file.elsewhere or function_fingerprint.files or space.objects())
    )
    return Scoring(
        None if function_fingerprint.opaque else digest_of(parts), in_settings=is_self_contained
    )


def _arguments_of(function: Any, space: Space) -> Arguments:
    """Return which arguments the function is called with."""
    if not space.parameters:
        return "trial"
    with suppress(TypeError, ValueError, IndexError):
        second = list(inspect.signature(function).parameters.values())[1]
        if second.name == "trial" and second.default is second.empty:
            return "both"
    return "params"


def _sources(file: FileFunction | None, portable: PortableFunction) -> list[ModuleSource]:
    """Return the user's modules that hold the objective's code."""
    if file:
        return list(file.sources.modules.values())
    modules = fingerprint.defining_files(portable.reached)
    return [ModuleSource.of(path) for path in sorted(modules) if path.suffix == ".py"]


def _source_digests(sources: list[ModuleSource]) -> dict[str, str]:
    """Return a digest of each module, by its path below the folder that holds them all."""
    if not sources:
        return {}
    top = os.path.commonpath([Path(source.file).parent for source in sources])
    return {relative_path(source.file, top): short_hash(source.text) for source in sources}


def _inputs_before_trials(
    loaded: LoadedExperiment,
    function_fingerprint: Fingerprint,
    declared: Mapping[str, list[Path]],
    file: FileFunction | None,
    sources: Iterable[ModuleSource],
) -> Inputs:
    """Return the inputs that are known before any trial has run.

    They are the files under the experiment's `files` key, the files that the code names in its
    strings, and what the objective's modules read and import.
    """
    inputs, versions = Inputs(str(Path.cwd())), libraries.Versions()
    relative = functools.partial(relative_path, start=loaded.folder)
    for entry, paths in declared.items():
        digests = [(relative(path), file_digest(str(path))) for path in paths]
        inputs.declared[relative(loaded.folder / Path(entry).expanduser())] = short_hash(digests)
    if file:
        inputs.add(file.accesses, versions)
    # Importing a library that is loaded already opens no file, so a trial would not show it.
    for name in _top_level_imports(sources):
        if libraries.is_library(name):
            inputs.add_library(name, versions)
    inputs.add_named_files(function_fingerprint.files)
    return inputs


def _top_level_imports(sources: Iterable[ModuleSource]) -> list[str]:
    names: set[str] = set()
    for source in sources:
        with suppress(SyntaxError):
            names.update(imported_names(ast.parse(source.text), package=""))
    return sorted(name for name in names if "." not in name)


def _files_for_job(file: FileFunction, function_fingerprint: Fingerprint) -> list[Path]:
    """Return the objective's modules, and the files that it names by a relative path."""
    sources = file.sources.modules.values()
    named = [
        Path(name)
        for name in function_fingerprint.files
        if not any(str(Path(name).absolute()) in source.text for source in sources)
    ]
    return [*named, *filter(Path.is_file, (Path(source.file) for source in sources))]
