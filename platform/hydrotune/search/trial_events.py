"""The events that a running trial sends from its worker to the driver, and the driver's replies.

The *driver* is the main loop in the user's process, and the only writer of the output folder. So a
worker needs no access to that folder. trial_stream.py sends these events, and
running/live_trials.py receives them.

Every worker imports this module, so it must not import Optuna, which loads slowly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

MAX_OUTPUT_CHARACTERS = 100_000
"""Of what a trial prints, only this much of the end is kept."""


class TrialKey(NamedTuple):
    """Names one run of the objective.

    Attributes:
        search_name: The trial's search.
        number: The trial's number.
        replicate: Which run of the trial's configuration this is, from 0. It is above 0 only with
            the experiment keys `repeats` and `retest` (see replicates.py).
    """

    search_name: str
    number: int
    replicate: int = 0


@dataclass(frozen=True)
class Suggestion:
    """The value of one parameter of a *define-by-run* objective: one that calls `trial.suggest_*`.

    Attributes:
        value: The value. A choice that is neither a number nor text is represented by its text.
        distribution: The range or the choices, as Optuna's JSON.
    """

    value: Any
    distribution: str


@dataclass(frozen=True)
class Started:
    """A worker has begun the trial. The reply is its `SavedState`, or None if it starts afresh.

    Attributes:
        at: When it began, in seconds since 1970.
        host: The worker.
        from_checkpoint: Whether it goes on from its checkpoint. A worker sets this if there may be
            one, and the driver clears it if there is none.
    """

    at: float
    host: str
    from_checkpoint: bool


@dataclass
class Reported:
    """What a trial has reported. As an event, it holds only what is new since the last one.

    Attributes:
        curve: The step and the value of each `trial.report`.
        logged_metrics: The key, value, time and step of each `mlflow.log_metric`.
        remarks: Problems that do not fail the trial.
        first_params, params, suggestions, user_attrs, system_attrs: As in `TrialResult`.
        logged_params, logged_tags: The parameters and tags that it logged to MLflow.
    """

    curve: list[tuple[int, float]] = field(default_factory=list)
    logged_metrics: list[list[Any]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    first_params: list[str] = field(default_factory=list)
    params: dict[str, Any] = field(default_factory=dict)
    suggestions: dict[str, Suggestion] = field(default_factory=dict)
    user_attrs: dict[str, Any] = field(default_factory=dict)
    system_attrs: dict[str, Any] = field(default_factory=dict)
    logged_params: dict[str, str] = field(default_factory=dict)
    logged_tags: dict[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def add(self, news: "Reported") -> None:
        """Extend each list, and update each dict, with what has been reported since."""
        for name in (each.name for each in fields(self)):
            known = getattr(self, name)
            if isinstance(known, list):
                known.extend(getattr(news, name))
            else:
                known.update(getattr(news, name))

    @property
    def mlflow_values(self) -> dict[str, Any]:
        """What was logged to MLflow, in the form of `TrialResult.mlflow_values`."""
        by_kind = {
            "params": self.logged_params,
            "tags": self.logged_tags,
            "metrics": self.logged_metrics,
        }
        return {kind: values for kind, values in by_kind.items() if values}


@dataclass(frozen=True)
class Printed:
    """The trial has printed more text."""

    text: str


@dataclass(frozen=True)
class Raised:
    """The objective has raised an exception."""

    traceback: str


@dataclass(frozen=True)
class Accessed:
    """The kind, name and digest of each file, library and program that the trial has used."""

    accesses: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class FileEntry:
    """One file of a trial.

    Attributes:
        name: Its path below the trial's folder, with `/` between the parts.
        size: Its length in bytes.
        digest: The SHA-256 of its content.
        modified_ns: When it was last written.
        mode: Its permission bits.
    """

    name: str
    size: int
    digest: str
    modified_ns: int
    mode: int


@dataclass(frozen=True)
class FileListing:
    """The files of a folder, and the paths of its subfolders, some of which may be empty."""

    files: list[FileEntry]
    folders: list[str]


@dataclass(frozen=True)
class TransferBegun:
    """The pieces of some files follow, and then a `TransferEnded`."""


@dataclass(frozen=True)
class FilePiece:
    """The next bytes of a file."""

    name: str
    content: bytes


Purpose = Literal["checkpoint", "files", "artifacts"]
"""What some files are: `trial.folder` at a checkpoint or at the end, or MLflow's artifacts."""


@dataclass(frozen=True)
class TransferEnded:
    """All the pieces have been sent.

    Attributes:
        purpose: What the files are.
        listing: The files. A listed file without pieces is unchanged since the last checkpoint.
        seconds: For how long the trial has run since its `Started`.
    """

    purpose: Purpose
    listing: FileListing
    seconds: float


@dataclass(frozen=True)
class PieceWanted:
    """Asks for some bytes of a file in the trial's checkpoint. The reply is those bytes."""

    name: str
    offset: int
    length: int


TrialEvent = (
    Started
    | Reported
    | Printed
    | Raised
    | Accessed
    | TransferBegun
    | FilePiece
    | TransferEnded
    | PieceWanted
)


class Attempt(NamedTuple):
    """Tells apart the workers that have run a trial. A later attempt compares as greater.

    Attributes:
        generation: How often the driver has opened the trial's search. It opens it again when the
            process that proposes its trials is lost.
        lost_workers: How many workers have been lost while they ran the trial, since then.
    """

    generation: int
    lost_workers: int


@dataclass(frozen=True)
class TrialMessage:
    """Some events of one trial, in order. The driver replies only to the last event.

    Attributes:
        key: The trial.
        attempt: Which start of the trial has sent the message.
        serial: Counts the attempt's messages, so that one that arrives twice is handled once.
        events: The events.
    """

    key: TrialKey
    attempt: Attempt
    serial: int
    events: list[TrialEvent]


@dataclass(frozen=True)
class SavedState:
    """What a trial had at its last checkpoint: its reports, its files, and its running time."""

    reported: Reported
    listing: FileListing
    seconds: float


@dataclass(frozen=True)
class Refused:
    """The reply to a trial that has ended, or that a later attempt has taken over."""


@dataclass(frozen=True)
class TooEarly:
    """The reply to a trial whose proposal is not in the journal yet. It must send again.

    A trial that is proposed in another process may start before the driver has heard of it.
    """
