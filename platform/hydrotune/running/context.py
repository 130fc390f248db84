"""The open resources of one run, which the runner and the finishing steps share."""

import functools
from dataclasses import dataclass
from pathlib import Path

from hydrotune.executors.parallel_map import ParallelMap, map_here
from hydrotune.files import plain
from hydrotune.objectives.objective import InputTracker
from hydrotune.results import writing
from hydrotune.results.folder import Folder
from hydrotune.results.values import RunInfo
from hydrotune.running.plan import Plan
from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.running.recorder import Recorder
from hydrotune.running.workers import Workers
from hydrotune.search.journal import Journal
from hydrotune.search.search import Search
from hydrotune.search.space.space import Space
from hydrotune.tracking.mirror import Mirror

_MAX_SEARCHES_FINISHED_HERE = 12
"""For so few, a local worker would take longer to load the plotting libraries than it saves."""


@dataclass(frozen=True, kw_only=True)
class RunContext:
    """One run of a plan, while it holds its folder's lock.

    Attributes:
        plan: What is searched.
        searches: The plan's searches, with any warm start applied.
        out: The output folder.
        info: What run.json says of this run.
        journal: The folder's journal, open for writing.
        recorder: Stores the searches' events, and counts their trials.
        inputs: Follows what the trials read.
        mirror: The process that copies the journal to MLflow.
        workers: Where trials run.
        display: Shows progress.
    """

    plan: Plan
    searches: list[Search]
    out: Path
    info: RunInfo
    journal: Journal
    recorder: Recorder
    inputs: InputTracker
    mirror: Mirror
    workers: Workers
    display: ProgressDisplay

    def read_folder(self) -> Folder:
        """Return the folder as it is now, with parameters as the user declared them."""
        spaces = {s.name: s.space for s in self.searches if _is_changed_by_json(s.space)}
        return Folder(self.out, self.journal, spaces)

    def write_run_info(self) -> None:
        """Write run.json, with the warnings and the outdated trials so far."""
        writing.write_run(self.out, self.info, self.inputs.outdated)

    def show_progress(self, remark: str = "") -> None:
        recorder = self.recorder
        self.display.show(recorder.finished, recorder.budget, recorder.describe_best(), remark)

    def parallel_map_for_outputs(self) -> ParallelMap:
        """Return what makes the tables and plots. If that is not the workers, end them now."""
        if self.workers.cluster or len(self.searches) > _MAX_SEARCHES_FINISHED_HERE:
            return functools.partial(
                self.workers.parallel_map, self.plan.loaded.experiment.resources
            )
        self.workers.close()
        return map_here


def _is_changed_by_json(space: Space) -> bool:
    """Return whether the journal would give some value back as another type, such as a tuple."""
    return bool(space.objects()) or plain(space.extremes()) != space.extremes()
