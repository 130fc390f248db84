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
from hydrotune.running.request_handler import RequestHandler
from hydrotune.running.workers import Workers
from hydrotune.search.journal import Journal
from hydrotune.search.search import Search
from hydrotune.search.space.space import Space
from hydrotune.tracking.mirror import Mirror

_MAX_SEARCHES_FINISHED_HERE = 12
"""Without a cluster, the tables and plots of up to this many searches are made in this process.

A worker would take longer to load the plotting libraries than it saves.
"""


@dataclass(frozen=True, kw_only=True)
class RunContext:
    """What one run of a plan has open while it holds the lock on its output folder.

    Attributes:
        plan: What is searched.
        searches: The plan's searches, with any warm start applied.
        out: The output folder.
        info: What run.json says of this run.
        journal: The folder's log of all trials, open for writing.
        recorder: Stores the searches' events, and counts their trials.
        inputs: Follows the files that the trials read, to notice if the objective changes.
        requests: Takes what users ask of the searches while they run.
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
    requests: RequestHandler
    mirror: Mirror
    workers: Workers
    display: ProgressDisplay

    def read_folder(self) -> Folder:
        """Return the folder as it is now, with parameters as the user declared them."""
        spaces = {s.name: s.space for s in self.searches if _is_changed_by_json(s.space)}
        return Folder(self.out, self.journal, spaces)

    def write_run_info(self) -> None:
        """Write run.json, with the warnings so far and the trials scored by an older objective."""
        writing.write_run(self.out, self.info, self.inputs.outdated)

    def show_progress(self, remark: str = "") -> None:
        recorder = self.recorder
        self.display.show(recorder.finished, recorder.budget, recorder.describe_best(), remark)
        self.display.show_running(recorder.running_trials, several_searches=len(self.searches) > 1)

    def parallel_map_for_outputs(self) -> ParallelMap:
        """Return the `ParallelMap` for tables and plots. End the workers if it needs none."""
        if self.workers.cluster or len(self.searches) > _MAX_SEARCHES_FINISHED_HERE:
            return functools.partial(
                self.workers.parallel_map, self.plan.loaded.experiment.resources
            )
        self.workers.close()
        return map_here


def _is_changed_by_json(space: Space) -> bool:
    """Return whether the journal would give some value back as another type, such as a tuple."""
    return bool(space.objects()) or plain(space.extremes()) != space.extremes()
