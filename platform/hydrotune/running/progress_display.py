"""Shows a run's progress on standard error."""

import importlib.util
import re
import time

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from hydrotune.errors import printable

PROGRESS_LINE = re.compile(r"(\d+)/(\d+) trials *(.*)")
"""Matches a line of progress in a log, such as "12/40 trials  best loss 0.31"."""
_SECONDS_BETWEEN_LOG_LINES = 10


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
        self._bar = Progress(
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

    def close(self) -> None:
        if self._shows_bar:
            self._bar.stop()
