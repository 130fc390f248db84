"""What goes to a worker for a trial, and what comes back. It stays light: Optuna loads slowly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Drawn:
    """A define-by-run parameter. A choice that is no scalar is known by its text."""

    value: Any
    distribution: str
    """As Optuna's JSON."""


@dataclass(frozen=True)
class Ticket:
    """All that a trial may know. It is fixed when the trial is sent, so timing changes nothing."""

    number: int
    params: dict[str, Any]
    study: str = "search"
    directions: tuple[str, ...] = ("minimize",)
    proposed: Mapping[str, Drawn] = field(default_factory=dict)
    """For each define-by-run parameter that an earlier trial has had."""
    pruner: bytes | None = None
    past: tuple[bytes, ...] = ()
    """The trials that the pruner knows. Each is pickled once, and unpickled once on each worker."""


@dataclass(frozen=True)
class Notes:
    """What is kept of a trial besides its metrics. JSON can hold all of it."""

    seed: int | None = None
    pruned: bool = False
    curve: list[tuple[int, float]] = field(default_factory=list)
    user_attrs: dict[str, Any] = field(default_factory=dict)
    system_attrs: dict[str, Any] = field(default_factory=dict)
    """A pruner's rungs, and constraints."""
    infeasible: bool = False
    """It breaks a constraint."""
    logged: dict[str, Any] = field(default_factory=dict)
    """What it gave MLflow: `params`, `tags`, and `metrics` as key, value, time and step."""
    losses: list[str] = field(default_factory=list)
    """What could not be kept, and why."""


@dataclass(frozen=True)
class Answer:
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    """None stands for what is no number."""
    error: str | None = None
    traceback: str | None = None
    notes: Notes = Notes()
    params: dict[str, Any] | None = None
    drawn: Mapping[str, Drawn] = field(default_factory=dict)
    records: Mapping[str, bytes] = field(default_factory=dict)
    """Files that are kept of every trial, by their paths."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """Those that are kept of the best."""
    accesses: Sequence[tuple[str, str, str]] = ()
    """The files, libraries and programs that a user's function used: kind, name and digest."""
