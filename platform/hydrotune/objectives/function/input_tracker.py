"""Keeps a folder's objective.json up to date while its search runs.

That file records the objective's code, values and inputs. If they change during a search, the
folder has *mixed scores*: some from before the change and some from after. This module warns of
that.
"""

import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from hydrotune.errors import join_names, option, warn
from hydrotune.objectives.function.fingerprint import Fingerprint
from hydrotune.objectives.function.inputs import ONLY_ON_WORKERS
from hydrotune.objectives.function.libraries import Versions
from hydrotune.objectives.function.observer.hydrotune_audit import Access
from hydrotune.objectives.function.recognition import Change, CurrentObjective, StoredObjective
from hydrotune.objectives.objective import InputTracker
from hydrotune.results.files import value_text
from hydrotune.results.settings import other_settings
from hydrotune.search.journal import Journal
from hydrotune.search.trial import Trial

_PAUSE_PER_SECOND_OF_CHECKING = 50
"""Seconds between checks for changed files, per second that a check took. Checks thus take 2%."""


class FunctionInputTracker(InputTracker):
    """Compares the objective with the folder's, and then records what each trial reads.

    Args:
        out: The output folder, whose lock the caller holds.
        journal: The folder's journal.
        now: The objective as it is now.
        modules_in_memory: The paths of the modules that the fingerprint covers by the functions and
            values that the objective uses. Their files are not compared, so the rest of one, such
            as a script's number of trials, may change.
        keep_trials: With `--keep-trials`: is told what has changed, which is then accepted.

    Raises:
        InputError: The objective's code has been edited since the folder's trials were scored.
    """

    def __init__(
        self,
        out: Path,
        journal: Journal,
        now: CurrentObjective,
        modules_in_memory: Collection[str],
        keep_trials: Callable[[list[str]], None] | None,
    ) -> None:
        self._out, self._journal, self._now = out, journal, now
        self._absolute_out = out.absolute()  # a trial in this process may change the working folder
        self._modules_in_memory = modules_in_memory
        self._versions = Versions()
        self._next_check = 0.0
        self._last_accesses: list[Access] = []
        self._names_warned_of: list[str] = []
        self._change_at_start: Change | None = None
        """How the objective differed from the folder's when the search was resumed, if it did.

        This is stored only once a new trial has been scored, so the user may still undo it.
        """

        stored = StoredObjective.read(out)
        is_resumed = any(log.finished or log.checkpoints for log in journal.studies().values())
        if is_resumed and not (stored and stored.inputs):
            warn(
                f"{out} has no full record of what its trials read: it is from an earlier release, "
                "or its objective.json was deleted. It is resumed. If you have changed the "
                "objective or its files since, its scores are out of date: "
                f"give a new {option('out')}."
            )
        self._stored = stored if stored and is_resumed else StoredObjective(now.fingerprint)
        if stored and is_resumed:
            if keep_trials:
                self._keep_trials(keep_trials)
            self._compare()
        self._stored.sources = now.sources
        self._inputs = self._stored.inputs = self._stored.known_inputs()
        self._inputs.include(now.inputs)
        self._stored.write(out)
        self.warn_of_mixed_scores()

    @property
    def outdated(self) -> dict[str, list[int]]:
        # A variable such as SLURM_JOB_ID differs at every resume. It gets a warning, but it must
        # not make a resumed search's trials.csv differ from that of an undisturbed one.
        return _trials_before([change for change in self._changes if not change.only_environment])

    def add_trial(
        self, search_name: str, number: int, accesses: Sequence[tuple[str, str, str]]
    ) -> None:
        used = [Access(*access) for access in accesses]
        if not used or used == self._last_accesses:
            return
        before = value_text(self._stored)
        self._accept_change_at_start()
        edits = self._inputs.add(used, self._versions, self._modules_in_memory)
        for edit in edits:
            this_trial = {search_name: [number]}
            outdated = self._scored_trials() if edit.trial_read_latest else this_trial
            if outdated:
                self._stored.changes.append(Change([edit.name], outdated))
        self._last_accesses = [] if edits else used
        if value_text(self._stored) != before:
            self._stored.write(self._absolute_out)

    def check_files(self, at_once: bool = False) -> None:
        began = time.monotonic()
        if self._change_at_start or (began < self._next_check and not at_once):
            return
        if self._inputs.mark_changed_as_varying():
            self._stored.write(self._absolute_out)
        self._next_check = began + _PAUSE_PER_SECOND_OF_CHECKING * (time.monotonic() - began)

    def warn_of_mixed_scores(self) -> None:
        changes = [change for change in self._changes if change.outdated]
        names = list(dict.fromkeys(name for change in changes for name in change.names))
        if names != self._names_warned_of:
            self._names_warned_of = names
            count = sum(map(len, _trials_before(changes).values()))
            marked = " The column `outdated` of trials.csv marks them." if self.outdated else ""
            warn(
                "what the objective uses has changed since the search began "
                f"({join_names(names)}), "
                f"and {self._out} keeps the scores of {count} trials from before that.{marked} "
                "If the change alters the scores, the best trial may be wrong: "
                f"give a new {option('out')}."
            )

    def accept_side_effects(self, take_fingerprint: Callable[[], Fingerprint]) -> None:
        """Record the state in which trials left the objective, so that it is recognised later.

        Trials that run in this process can change the objective's values, as by appending results
        to a list. That is no reason to begin a new search.
        """
        if self._change_at_start:
            return
        after = take_fingerprint()
        if not after.opaque and not self._stored.matches_in_memory(after):
            self._stored.left_as.append(after.whole)
            self._stored.write(self._absolute_out)

    @property
    def _changes(self) -> list[Change]:
        return [*self._stored.changes, *filter(None, [self._change_at_start])]

    def _keep_trials(self, record: Callable[[list[str]], None]) -> None:
        """Accept every change to the objective, as one that leaves the trials' scores right."""
        stored, now = self._stored, self._now
        edited = stored.edited_code(now)
        # A change to the space has been recorded already, with the folder's other settings.
        others = [n for n in stored.reasons_not_to_reuse(now) if n not in (*edited, "the space")]
        changes = [f"{name} changed" for name in others]
        if edited:
            changes.insert(0, stored.describe_edit(now))
        if changes:
            record(changes)
        stored.changes = [change for change in stored.changes if change.only_environment]
        stored.fingerprint, stored.left_as = now.fingerprint, []
        stored.inputs = stored.known_inputs()
        stored.inputs.declared = dict(now.inputs.declared)
        stored.inputs.accept_changes()

    def _compare(self) -> None:
        """Compare the objective with the stored one. Refuse edited code; note any other change."""
        stored, now, out = self._stored, self._now, self._out
        differences, variables = stored.differences(now), stored.changed_variables(now)
        if differences or variables:
            outdated, edited = self._scored_trials(), stored.edited_code(now)
            if edited and outdated:
                raise other_settings(out, [stored.describe_edit(now)], offer_to_keep=True)
            self._change_at_start = Change(
                [*differences, *variables], outdated, only_environment=not differences
            )
        unsure = [f"{name} cannot be compared with what it was" for name in now.fingerprint.opaque]
        blind_spots = stored.known_inputs().blind_spots()
        if now.inputs.declared:  # the user has said which files on this machine are the inputs
            blind_spots = [text for text in blind_spots if text.endswith(ONLY_ON_WORKERS)]
        unsure += blind_spots
        if unsure:
            warn(
                f"{out} is resumed, but {'; '.join(unsure)}. If that hides a change to the "
                f"objective, give a new {option('out')}. Files that you list under `files` "
                "are compared."
            )

    def _accept_change_at_start(self) -> None:
        """Make the present objective the stored one, if it had changed when the search resumed."""
        if change := self._change_at_start:
            self._change_at_start = None
            if change.outdated:
                self._stored.changes.append(change)
            self._stored.fingerprint, self._stored.left_as = self._now.fingerprint, []
            self._inputs.declared = dict(self._now.inputs.declared)
            self._inputs.accept_changes()

    def _scored_trials(self) -> dict[str, list[int]]:
        """Return the numbers of the trials that have a result or a checkpoint, by search."""
        scored = {
            search: [trial.number for trial in log.trials() if _has_work(trial)]
            for search, log in self._journal.studies().items()
        }
        return {search: numbers for search, numbers in scored.items() if numbers}


def _has_work(trial: Trial) -> bool:
    has_checkpoint = any(progress.checkpoint for progress in trial.progress.values())
    return has_checkpoint or bool(trial.result and not trial.result.error)


def _trials_before(changes: list[Change]) -> dict[str, list[int]]:
    """Return the numbers of the trials that were scored before any of the changes, by search."""
    numbers: dict[str, set[int]] = {}
    for change in changes:
        for search, trial_numbers in change.outdated.items():
            numbers.setdefault(search, set()).update(trial_numbers)
    return {search: sorted(numbers[search]) for search in numbers}
