"""The objective that is a user's program: checking it, and identifying it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from hydrotune.errors import InputError, flag, join_names, option, prefixing_errors
from hydrotune.experiment.directions import known_directions
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.paths import matches_of
from hydrotune.objectives.command import checks
from hydrotune.objectives.command.command_line import CommandLine, resolve_command, split_command
from hydrotune.objectives.command.layout import FolderLayout, checked_place
from hydrotune.objectives.command.model_files import ModelFiles
from hydrotune.objectives.command.placeholders import BUILT_IN_NAMES, Template, Text
from hydrotune.objectives.command.program import Program
from hydrotune.objectives.command.trial import ProgramCaller
from hydrotune.objectives.command.trying import try_one_trial
from hydrotune.objectives.command.working_folder import delete_idle_copies
from hydrotune.objectives.function.observer.hydrotune_audit import file_digest
from hydrotune.objectives.goals import direction_warnings, goals_of, space_and_starts
from hydrotune.objectives.objective import InputTracker, Objective, Problem
from hydrotune.results import settings as stored_settings
from hydrotune.results.files import SETTINGS_FILE, read_value, write_value
from hydrotune.results.values import Scoring
from hydrotune.search.journal import Journal
from hydrotune.search.search import WorkerFunctions
from hydrotune.search.space.space import Space

if TYPE_CHECKING:
    from hydrotune.objectives.calibration.observations import Observations

PROGRAM_FILE = "program.json"
_MAX_BYTES_TO_COPY_TO_EACH_WORKER = 50 * 10**6
"""A larger model goes through Ray's object store, which holds it once for each node."""


@dataclass(frozen=True)
class ProgramIdentity:
    """The content of program.json: all that decides a program's scores, apart from the data.

    A folder's settings hold only a hash of this. The file serves to name what has been edited.

    Attributes:
        keys: The experiment's `command`, `templates`, `pattern` and `results`.
        files: A hash of each of the program's files, and of the program itself.
    """

    keys: dict[str, Any]
    files: dict[str, str]

    @property
    def digest(self) -> str:
        return stored_settings.digest_of([self.keys, self.files])

    def changes_since(self, folder: Path) -> str:
        """Return words such as "the program changed (params.txt)", given an earlier folder."""
        try:
            before = read_value(folder / PROGRAM_FILE, ProgramIdentity)
        except InputError:
            return "the objective changed"
        names = [f"`{key}`" for key in self.keys if before.keys.get(key) != self.keys[key]]
        for name in sorted(before.files | self.files):
            if name not in self.files:
                names.append(f"{name} is gone")
            elif name not in before.files:
                names.append(f"{name} is new")
            elif before.files[name] != self.files[name]:
                names.append(name)
        return f"the program changed ({join_names(names)})" if names else "the program changed"


@dataclass(frozen=True, kw_only=True)
class CommandObjective(Objective):
    """The objective that runs a user's program."""

    kind = "command"

    program: Program
    program_identity: ProgramIdentity

    def try_one_trial(self, out: Path | None, write: Callable[[str], None]) -> None:
        if self.missing_here:
            raise InputError(self.missing_here)
        try_one_trial(self.program, self.problems[0], out, write)

    def describe_changed_hash(self, key: str, folder: Path) -> str | None:
        if key == "objective":
            return self.program_identity.changes_since(folder)
        return super().describe_changed_hash(key, folder)

    def find_folder(
        self, settings: Mapping[str, Any], inside: Path | None = None
    ) -> tuple[Path, str | None]:
        out, _ = super().find_folder(settings, inside)
        if inside or (out / SETTINGS_FILE).exists():
            return out, None
        for earlier in stored_settings.folders_named(settings["name"]):
            with contextlib.suppress(InputError):  # damaged, or from a later release
                if stored_settings.differing_keys(earlier, settings) == {"objective"}:
                    return out, (
                        f"{self.program_identity.changes_since(earlier)} since {earlier}, so a new "
                        f"search begins in {out}. If the change does not alter the scores, you can "
                        f"go on with the earlier trials instead: give {flag('keep_trials')}, and "
                        f"{earlier} as {option('out')}."
                    )
        return out, None

    @contextlib.contextmanager
    def track_inputs(
        self,
        out: Path,
        journal: Journal,
        in_process: bool,
        keep_trials: Callable[[list[str]], None] | None,
    ) -> Iterator[InputTracker]:
        # Trials read the copy that was taken at the start, so there is nothing to track.
        write_value(out / PROGRAM_FILE, self.program_identity)
        try:
            yield InputTracker()
        finally:
            delete_idle_copies()


def build_command_objective(
    loaded: LoadedExperiment, observations: "Observations | None"
) -> CommandObjective:
    """Return the objective of an experiment that has the key `command`.

    With `observations`, the program writes a series, which is scored against them.
    """
    experiment = loaded.experiment
    assert experiment.command
    with prefixing_errors(loaded.source):
        space, starts = space_and_starts(loaded.space())
        checks.check_space(space)
        patterns = checks.compile_patterns(experiment)
        if observations:
            goals, metrics = observations.goals, observations.metrics
        else:
            metrics = checks.metrics_of(experiment, patterns)
            goals = goals_of(metrics, experiment.direction or known_directions(metrics))
            metrics = list(goals)

        layout, template_places = _layout_of(loaded)
        with prefixing_errors("command"):
            command = resolve_command(split_command(experiment.command), layout)
        with prefixing_errors("results"):
            results = checked_place(experiment.results) if experiment.results else None
        output_places = [results] if results else []
        if observations:
            output_places = observations.calibration.files
        model = _copy_files(layout, template_places, output_places)

        names = list(dict.fromkeys([*space.parameters, *BUILT_IN_NAMES]))
        program = Program(
            arguments=[Text.parse(word, names, "command", is_file=False) for word in command.words],
            model=replace(model, files=_without(model.files, template_places)),
            templates={
                place: Template.parse(
                    bytes(model.bytes_of(place)), names, place, model.files[place].mode
                )
                for place in template_places
            },
            stand_ins={name: values[0] for name, values in space.extremes().items()},
            metrics=metrics,
            patterns=patterns,
            results=results,
            calibration=observations.calibration if observations else None,
        )
        warnings = [
            *checks.check_placeholders(program.placeholders, space),
            *checks.misspelt_placeholder_warnings(_texts_of(program), names),
            *direction_warnings(loaded, goals),
        ]

    identity = _identity_of(program, command, model)
    is_large = model.content.size > _MAX_BYTES_TO_COPY_TO_EACH_WORKER

    def functions_for_seed(seed: int) -> WorkerFunctions:
        caller = ProgramCaller(seed, keeps_outputs=experiment.keep_files > 0)
        return WorkerFunctions(evaluate=caller, data=program, has_large_data=is_large)

    problem = Problem(
        experiment=experiment,
        space=space,
        goals=goals,
        functions_for_seed=functions_for_seed,
        starts=starts,
        warnings=warnings,
        scoring=Scoring(stored_settings.digest_of([identity.digest, goals, experiment.repeats])),
    )
    return CommandObjective(
        problems=[problem],
        identity={"objective": identity.digest},
        files=[*_without(layout.files, output_places).values(), *layout.empty_folders.values()],
        missing_here=f"{loaded.source}: command: {command.not_found_message}"
        if command.not_found_message
        else None,
        introduction=[_describe_files(model)] if model.files else [],
        has_trial_seeds=_uses_seed(program, space),
        can_run_in_forks=not is_large,
        may_keep_any_scores=True,  # with --keep-trials, the user may vouch for a warm start
        program=program,
        program_identity=identity,
    )


def _layout_of(loaded: LoadedExperiment) -> tuple[FolderLayout, list[str]]:
    """Return the layout of the experiment's `files` and `templates`, and the templates' places."""
    layout = FolderLayout(loaded.folder, loaded.folder / Path(loaded.source).name)
    with prefixing_errors("files"):
        for entry in loaded.experiment.files:
            for match in matches_of(entry, loaded.folder):
                is_named = match.name == Path(entry).name  # and not just found by a pattern
                if is_named or not layout.is_hydrotunes_own(match):
                    layout.add(match)
    template_places = []
    with prefixing_errors("templates"):
        for entry in loaded.experiment.templates:
            for match in matches_of(entry, loaded.folder):
                template_places += layout.add(match)
    return layout, sorted(set(template_places))


def _copy_files(layout: FolderLayout, templates: list[str], outputs: list[str]) -> ModelFiles:
    """Copy the files, apart from those that scores are read from, so that none can be stale."""
    for place in outputs:
        if place in templates:
            raise InputError(
                f"{place} is a template, so the scores cannot be read from it. Name a file that "
                "the program writes."
            )
    output_folders = [str(PurePosixPath(place).parent) for place in outputs]
    with prefixing_errors("files"):
        return ModelFiles.copy_of(
            _without(layout.files, outputs), [*layout.empty_folders, *output_folders]
        )


def _without(by_place: Mapping[str, Any], places: list[str]) -> dict[str, Any]:
    # Windows and macOS take Flow.txt and flow.txt for one file.
    unwanted = {place.casefold() for place in places}
    return {place: value for place, value in by_place.items() if place.casefold() not in unwanted}


def _identity_of(program: Program, command: CommandLine, model: ModelFiles) -> ProgramIdentity:
    keys = {
        "command": command.words,
        "templates": list(program.templates),
        "pattern": [pattern.pattern for pattern in program.patterns],
        "results": program.results,
    }
    files = {place: file.digest for place, file in model.files.items()}
    files |= {word: file_digest(str(path)) for word, path in command.installed.items()}
    return ProgramIdentity(keys, files)


def _texts_of(program: Program) -> dict[str, Text]:
    """Return the command and the templates, by what messages call them."""
    command = Text([part for argument in program.arguments for part in argument.parts])
    return {"command": command} | {place: each.text for place, each in program.templates.items()}


def _uses_seed(program: Program, space: Space) -> bool:
    names = {placeholder.name for placeholder in program.placeholders}
    return "seed" in names and "seed" not in space.parameters


def _describe_files(model: ModelFiles) -> str:
    count, size = len(model.files), model.content.size
    files = "1 file" if count == 1 else f"{count:,} files"
    megabytes = f" ({size / 1e6:,.0f} MB)" if size >= 10**6 else ""
    return f"Each trial runs in a folder of its own, with {files}{megabytes}."
