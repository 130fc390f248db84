"""What is known of a trial that has started and not yet succeeded: its reports and its checkpoint.

The journal stores the events that change this. The driver, the trial's coordinator and every reader
of the journal apply the same events to a `TrialProgress`, so they all see the same.
"""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

from hydrotune.search.trial_events import Reported, Started


@dataclass(frozen=True)
class Checkpointed:
    """The driver has stored a checkpoint whole, in place of any earlier one.

    Attributes:
        serial: Counts the trial's checkpoints from 1, and is in the name of this one's folder.
        seconds: For how long the trial had run by then, over all its starts.
    """

    serial: int
    seconds: float


@dataclass(frozen=True)
class Paused:
    """The trial is no longer running, because its search was interrupted."""


ProgressEvent = Started | Reported | Checkpointed | Paused


@dataclass
class TrialProgress:
    """The progress of one run of the objective, over all the times that it was started.

    Attributes:
        reported: All that it has reported. What came after the last checkpoint is dropped when it
            starts again.
        checkpoint: Its last checkpoint.
        start: Its latest start.
        starts: How often it has started.
        earlier_seconds: The running time up to the checkpoint that its latest start went on from.
        is_running: Whether it has started and has not been paused. After a crash this is still
            true, until the search is resumed.
    """

    reported: Reported = field(default_factory=Reported)
    checkpoint: Checkpointed | None = None
    start: Started | None = None
    starts: int = 0
    earlier_seconds: float = 0
    is_running: bool = False
    _at_checkpoint: dict[str, Any] = field(default_factory=dict)
    """What is needed to take `reported` back to the checkpoint, by the name of each of its fields.

    A list only grows, so its length is enough. A dict is copied.
    """

    def apply(self, event: ProgressEvent) -> None:
        match event:
            case Started():
                self._start(event)
            case Reported():
                self.reported.add(event)
            case Checkpointed():
                self.checkpoint = event
                self._at_checkpoint = {
                    name: len(value) if isinstance(value, list) else dict(value)
                    for name, value in vars(self.reported).items()
                }
            case Paused():
                self.is_running = False

    def _start(self, event: Started) -> None:
        if not event.from_checkpoint:
            self.checkpoint, self._at_checkpoint = None, {}
        before = vars(self.reported)
        kept = {
            name: before[name][:saved] if isinstance(saved, int) else copy.copy(saved)
            for name, saved in self._at_checkpoint.items()
        }
        # A trial keeps its parameters even without a checkpoint, as MLflow may already have them.
        self.reported = replace(
            Reported(**kept), params=self.reported.params, suggestions=self.reported.suggestions
        )
        self.earlier_seconds = self.checkpoint.seconds if self.checkpoint else 0
        self.start = event
        self.starts += 1
        self.is_running = True
