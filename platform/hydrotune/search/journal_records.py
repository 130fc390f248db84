"""The JSON in which the journal stores a result, an event of progress, and an enqueued trial.

These keys are in users' folders, so they must not change.
"""

from dataclasses import asdict, replace
from typing import Any

from hydrotune.search.progress import Checkpointed, Paused, ProgressEvent
from hydrotune.search.trial import Enqueued, Journalled, TrialResult
from hydrotune.search.trial_events import Reported, Started, Suggestion

Record = dict[str, Any]

# These map a result's keys to the fields of `TrialResult`. A required key has its field's name. The
# other keys are left out when their value is empty, and those of `_KEYS_UNDER_NOTES` are nested
# under the key "notes".
_REQUIRED_KEYS = ("values", "metrics", "error", "started", "duration", "host", "repeat_of")
_OPTIONAL_KEYS = {
    "infeasible": "is_not_finite",
    "traceback": "traceback",
    "not_numbers": "non_numeric_metrics",
    "crowded_out": "out_of_memory",
    "stopped": "stopped",
    "awaits_callbacks": "awaits_callbacks",
}
_KEYS_UNDER_NOTES = {
    "seed": "seed",
    "pruned": "pruned",
    "curve": "curve",
    "user_attrs": "user_attrs",
    "system_attrs": "system_attrs",
    "infeasible": "breaks_constraint",
    "logged": "mlflow_values",
    "losses": "remarks",
    "standard_error": "standard_error",
    "first_params": "first_params",
}
_EVENT_CLASSES: dict[str, Any] = {
    "started": Started,
    "reported": Reported,
    "checkpointed": Checkpointed,
    "paused": Paused,
}
_EVENT_NAMES = {event_class: name for name, event_class in _EVENT_CLASSES.items()}


def result_record(result: TrialResult) -> Record:
    """Return a result as JSON, without the points that the trial's progress has stored already."""
    journalled = result.journalled
    if any(journalled):
        metrics = result.mlflow_values.get("metrics", [])[journalled.metrics :]
        logged = result.mlflow_values | {"metrics": metrics}
        result = replace(result, curve=result.curve[journalled.curve :], mlflow_values=logged)
    record = {key: getattr(result, key) for key in _REQUIRED_KEYS}
    for key, field in _OPTIONAL_KEYS.items():
        if value := getattr(result, field):
            record[key] = value
    notes = {}
    for key, field in _KEYS_UNDER_NOTES.items():
        value = getattr(result, field)
        if value or type(value) in (int, float):  # a seed or a standard error may be 0
            notes[key] = value
    if notes:
        record["notes"] = notes
    if any(journalled):
        record["follows_progress"] = journalled
    if result.suggestions:
        record["params"] = result.params
        record["suggestions"] = _suggestion_records(result.suggestions)
    return record


def read_result(record: Record, progress: Reported | None = None) -> TrialResult:
    """Return the result of a record. `progress` is what the trial had reported by then."""
    notes = record.get("notes", {})
    fields = {key: record[key] for key in _REQUIRED_KEYS if key in record}
    fields |= {field: record[key] for key, field in _OPTIONAL_KEYS.items() if key in record}
    fields |= {field: notes[key] for key, field in _KEYS_UNDER_NOTES.items() if key in notes}
    if "suggestions" in record:
        fields["params"] = record["params"]
        fields["suggestions"] = _read_suggestions(record["suggestions"])
    result = TrialResult(**fields)
    if "follows_progress" not in record or progress is None:
        return result
    journalled = Journalled(*record["follows_progress"])
    logged = dict(result.mlflow_values)
    metrics = [*progress.logged_metrics[: journalled.metrics], *logged.pop("metrics", [])]
    if metrics:
        logged["metrics"] = metrics
    curve: list[Any] = [*progress.curve[: journalled.curve], *map(tuple, result.curve)]
    return replace(result, curve=curve, mlflow_values=logged)


def progress_record(replicate: int, event: ProgressEvent) -> Record:
    content = dict(vars(event))
    if isinstance(event, Reported):
        content["suggestions"] = _suggestion_records(event.suggestions)
        content = {name: value for name, value in content.items() if value}
    return {"replicate": replicate, "event": _EVENT_NAMES[type(event)], **content}


def read_progress(record: Record) -> tuple[int, ProgressEvent]:
    """Return the replicate and the event of a record."""
    content = dict(record)
    replicate, event_class = content.pop("replicate"), _EVENT_CLASSES[content.pop("event")]
    if "suggestions" in content:
        content["suggestions"] = _read_suggestions(content["suggestions"])
    if "curve" in content:
        content["curve"] = list(map(tuple, content["curve"]))
    return replicate, event_class(**content)


def enqueued_record(enqueued: Enqueued) -> Record:
    result = result_record(enqueued.result) if enqueued.result else None
    return vars(enqueued) | {"result": result}


def read_enqueued(record: Record) -> Enqueued:
    result = read_result(record["result"]) if record["result"] else None
    return replace(Enqueued(**record), result=result)


def _suggestion_records(suggestions: Any) -> Record:
    return {name: asdict(suggestion) for name, suggestion in suggestions.items()}


def _read_suggestions(records: Record) -> dict[str, Suggestion]:
    return {name: Suggestion(**record) for name, record in records.items()}
