"""Calls the user's Optuna-style callbacks, `f(study, trial)`, as a search's trials end.

The callbacks are called when the searcher is told a trial's result, and their study holds only the
trials that it has been told. So what they see, and what they ask for, does not depend on timing.
"""

import copy
import uuid
from typing import Any

from hydrotune.errors import prefixing_errors
from hydrotune.files import plain
from hydrotune.search.enqueueing import checked_configuration
from hydrotune.search.events import CallbacksReturned, EventSink
from hydrotune.search.search import Search
from hydrotune.search.steering import CallbacksCalled
from hydrotune.search.studies import FastCurveStorage, add_study
from hydrotune.search.study_view import StudyView, with_active_parameters
from hydrotune.search.trial import Enqueued, Trial


class Callbacks:
    """One search's callbacks, and the study that they are given."""

    def __init__(self, search: Search, events: EventSink) -> None:
        self._search = search
        self._events = events
        self._storage = FastCurveStorage()
        self._study_id = add_study(self._storage, search.name, search.goals.values())
        self._study = _CallbackStudy(search, self._storage)
        for key, value in search.study_attributes.items():
            self._storage.set_study_user_attr(self._study_id, key, value)
        self._trial_ids: list[int] = []

    def is_due_for(self, trial: Trial) -> bool:
        """Return whether the callbacks have yet to be called for a trial that has ended."""
        was_called = trial.number in self._search.steering.called_back
        return bool(trial.result and trial.result.awaits_callbacks and not was_called)

    def add(self, trial: Trial) -> CallbacksCalled | None:
        """Add a trial to the study. If the callbacks are due, call them and say what they asked."""
        trial_id = self._store(trial)
        if not self.is_due_for(trial):
            return None
        study = self._study
        for callback in self._search.callbacks:
            callback(study, copy.deepcopy(self._storage.get_trial(trial_id)))
        stopped_at_budget = self._search.trials if study.was_stopped else None
        called = CallbacksCalled(trial.number, study.enqueued, stopped_at_budget)
        self._events.record(CallbacksReturned(self._search.name, called, study.new_attributes))
        study.was_stopped, study.enqueued, study.new_attributes = False, [], {}
        return called

    def _store(self, trial: Trial) -> int:
        """Put a trial into the study under its own number. Earlier ones may still be running."""
        while len(self._trial_ids) <= trial.number:
            self._trial_ids.append(self._storage.create_new_trial(self._study_id))
        trial_id = self._trial_ids[trial.number]
        ended = with_active_parameters(trial)
        self._storage.set_trial_state_values(trial_id, ended.state, ended.values)
        stored = self._storage.get_trial(trial_id)
        stored.params, stored.distributions = ended.params, ended.distributions
        stored.user_attrs, stored.system_attrs = ended.user_attrs, ended.system_attrs
        stored.intermediate_values = ended.intermediate_values
        stored.datetime_start = ended.datetime_start
        stored.datetime_complete = ended.datetime_complete
        return trial_id


class _CallbackStudy(StudyView):
    """The study that callbacks are given. It notes what they ask for, in its three attributes."""

    def __init__(self, search: Search, storage: FastCurveStorage) -> None:
        super().__init__(search.name, storage)
        self._search = search
        self.was_stopped = False
        self.enqueued: list[Enqueued] = []
        self.new_attributes: dict[str, Any] = {}
        self._all_enqueued = [each.params for each in search.steering.enqueued.values()]

    def stop(self) -> None:
        self.was_stopped = True

    def enqueue_trial(
        self,
        params: dict[str, Any],
        user_attrs: dict[str, Any] | None = None,
        skip_if_exists: bool = False,
    ) -> None:
        with prefixing_errors("a callback's enqueue_trial"):
            checked = checked_configuration(self._search.space, params)
        if skip_if_exists and (checked in self._all_enqueued or self._has_trial_with(checked)):
            return
        self._all_enqueued.append(checked)
        attributes = plain(user_attrs or {})
        self.enqueued.append(Enqueued(uuid.uuid4().hex, checked, attributes, by_callback=True))

    def set_user_attr(self, key: str, value: Any) -> None:
        super().set_user_attr(key, value)
        self.new_attributes[str(key)] = plain(value)
