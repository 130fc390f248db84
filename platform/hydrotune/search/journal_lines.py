"""A trial as lines of Optuna's journal, and back.

Optuna's own storage holds every trial in memory, and takes a millisecond over each. Here a
coordinator makes the lines, and the journal's one writer has only to give them their ids.
"""

import functools
import json
from collections.abc import Iterable
from datetime import UTC, datetime
from enum import IntEnum
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    check_distribution_compatibility,
    distribution_to_json,
    json_to_distribution,
)
from optuna.trial import TrialState

from hydrotune.files import plain
from hydrotune.search.search import Outcome, Trial
from hydrotune.search.tickets import Notes

_OPTIONAL = ("infeasible", "traceback", "not_numbers", "notes", "crowded_out")
_encoded = json.JSONEncoder(separators=(",", ":")).encode
_distribution = functools.lru_cache(4096)(json_to_distribution)


class Op(IntEnum):
    CREATE_STUDY = 0
    DELETE_STUDY = 1
    SET_STUDY_ATTR = 2
    CREATE_TRIAL = 4
    SET_PARAM = 5
    SET_STATE = 6
    SET_TRIAL_ATTR = 8


def entry(op: Op, **fields: Any) -> str:
    return _encoded({"op_code": op, "worker_id": "hydrotune", **fields})


def with_field(line: str, name: str, encoded: str | int) -> str:
    return f'{line[:-1]},"{name}":{encoded}}}'


def encode_distributions(distributions: dict[str, BaseDistribution]) -> str:
    return _encoded({name: distribution_to_json(d) for name, d in distributions.items()})


def proposal_line(trial: Trial, distributions: str) -> str:
    line = entry(
        Op.CREATE_TRIAL,
        datetime_start=_now(),
        state=TrialState.WAITING,
        value=None,
        values=None,
        params={n: trial.distributions[n].to_internal_repr(v) for n, v in trial.point.items()},
        user_attrs={"params": plain(trial.params)},
    )
    return with_field(line, "distributions", distributions)


def result_lines(trial: Trial, *, drawn: bool) -> list[str]:
    """`drawn` says that its parameters were not known when it was proposed."""
    outcome = trial.outcome
    assert outcome
    lines = [entry(Op.SET_TRIAL_ATTR, user_attr={"params": trial.params})] if drawn else []
    for name, distribution in trial.distributions.items() if drawn else ():
        value, known = distribution.to_internal_repr(trial.point[name]), distribution
        fields = {"param_value_internal": value, "distribution": distribution_to_json(known)}
        lines.append(entry(Op.SET_PARAM, param_name=name, **fields))
    stored = {key: getattr(outcome, key) for key in Outcome.__slots__}
    stored["notes"] = {k: v for k, v in vars(outcome.notes).items() if v or type(v) is int}
    stored = {key: value for key, value in stored.items() if value or key not in _OPTIONAL}
    lines.append(entry(Op.SET_TRIAL_ATTR, user_attr={"outcome": stored}))
    if outcome.crowded_out:  # Optuna would not let a trial that has ended be run again
        return lines
    state = TrialState[outcome.state]
    return [
        *lines,
        entry(Op.SET_STATE, state=state, values=outcome.values, datetime_complete=_now()),
    ]


def read_trial(number: int, lines: Iterable[bytes], kinds: dict[str, BaseDistribution]) -> Trial:
    """`kinds` has each define-by-run parameter as it was first met, and is added to."""
    first, *changes = map(json.loads, lines)
    known = {name: _distribution(text) for name, text in first.get("distributions", {}).items()}
    point = {name: known[name].to_external_repr(v) for name, v in first.get("params", {}).items()}
    attributes, ended = first.get("user_attrs", {}), False
    for change in changes:
        if change["op_code"] == Op.SET_TRIAL_ATTR:
            attributes |= change["user_attr"]
        elif change["op_code"] == Op.SET_STATE:
            ended = TrialState(change["state"]).is_finished()
        else:
            name, distribution = change["param_name"], _distribution(change["distribution"])
            try:
                check_distribution_compatibility(kinds.setdefault(name, distribution), distribution)
            except ValueError:  # as Optuna does with one that another trial had as another kind
                continue
            known[name] = distribution
            point[name] = distribution.to_external_repr(change["param_value_internal"])
    stored, outcome = attributes.get("outcome"), None
    if stored and (ended or stored.get("crowded_out")):
        fields: dict[str, Any] = stored | {"notes": Notes(**stored.get("notes", {}))}
        outcome = Outcome(**fields)
    return Trial(number, point, attributes.get("params", point), outcome, known)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
