"""Shows a run's progress on standard error."""

import importlib.util
import re
import time
from collections.abc import Callable, Iterable

from rich.console import Console, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from hydrotune.errors import printable
from hydrotune.report.wording import describe_running
from hydrotune.results.status import RunningTrial

PROGRESS_LINE = re.compile(r"(\d+)/(\d+) trials *(.*)")
"""Matches a line of progress in a log, such as "12/40 trials  best loss 0.31"."""
_SECONDS_BETWEEN_LOG_LINES = 10
_MAX_SECONDS_BETWEEN_LOGGED_TRIALS = 300
_LOG_PAUSE_SHARE_OF_RUN = 0.1
"""A log gets the running trials ever more seldom: after this share of the time so far."""
_SECONDS_BETWEEN_REDRAWS = 0.5
_SECONDS_TO_FIRST_LIST = 5
_MAX_TRIALS_SHOWN = 8


class _BarWithLines(Progress):
    """A progress bar with some lines of text below it."""

    lines: tuple[str, ...] = ()

    def get_renderables(self) -> Iterable[RenderableType]:
        yield from super().get_renderables()
        for line in self.lines:
            yield Text(line, no_wrap=True, overflow="ellipsis")


class ProgressDisplay:
    """Shows a live bar on a terminal or in a notebook, and elsewhere a line every few seconds.

    With `quiet` it shows nothing.
    """

    def __init__(self, quiet: bool = False) -> None:
        console = Console(stderr=True, quiet=quiet, markup=False, emoji=False, highlight=False)
        if console.is_jupyter:
            can_animate = importlib.util.find_spec("ipywidgets") is not None
        else:
            can_animate = console.is_terminal
        self._console = console
        self._shows_bar = can_animate and not quiet
        self._bar = _BarWithLines(
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=console,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._bar_task = self._bar.add_task("", total=None)
        self._last_line = ""
        self._last_line_at = 0.0
        self._created_at = time.monotonic()
        self._next_running_at = self._created_at + (
            0 if self._shows_bar else _SECONDS_TO_FIRST_LIST
        )

    def say(self, text: str) -> None:
        """Print a line of text, above the bar if there is one."""
        self._console.print(printable(text), soft_wrap=True)

    def show(self, finished: int, budget: int, text: str, remark: str = "") -> None:
        """Show that `finished` of `budget` trials have ended, with the text and the remark."""
        text = printable("  ".join(filter(None, [text, remark])))
        if self._shows_bar:
            self._bar.start()
            self._bar.update(self._bar_task, completed=finished, total=budget, description=text)
            return
        line = f"{finished}/{budget} trials  {text}"
        is_final = finished == budget and not remark
        is_due = time.monotonic() > self._last_line_at + _SECONDS_BETWEEN_LOG_LINES
        if finished and (is_due or is_final) and line != self._last_line:
            self.say(line)
            self._last_line = line
            self._last_line_at = time.monotonic()

    def show_running(
        self, list_trials: Callable[[], list[RunningTrial]], *, several_searches: bool
    ) -> None:
        """Show the running trials below the bar, or now and then in a log. This is called often."""
        now = time.monotonic()
        if now < self._next_running_at:
            return
        self._next_running_at = now + _SECONDS_BETWEEN_REDRAWS
        trials = list_trials()
        if not self._shows_bar:  # a log is not told of trials that are about to end anyway
            trials = [trial for trial in trials if trial.seconds >= _SECONDS_TO_FIRST_LIST]
        lines = [
            printable(f"  {describe_running(trial, with_search=several_searches)}")
            for trial in trials[:_MAX_TRIALS_SHOWN]
        ]
        if len(trials) > _MAX_TRIALS_SHOWN:
            lines.append(f"  and {len(trials) - _MAX_TRIALS_SHOWN} more running trials")
        if self._shows_bar:
            self._bar.lines = tuple(lines)
        elif lines:
            self.say("\n".join(lines))
            pause = max(
                _SECONDS_BETWEEN_LOG_LINES, _LOG_PAUSE_SHARE_OF_RUN * (now - self._created_at)
            )
            self._next_running_at = now + min(pause, _MAX_SECONDS_BETWEEN_LOGGED_TRIALS)

    def close(self) -> None:
        if self._shows_bar:
            self._bar.lines = ()
            self._bar.stop()
