"""Progress, on standard error."""

import importlib.util
import re
import time

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from hydrotune.errors import printable

PROGRESS_LINE = re.compile(r"(\d+)/(\d+) trials *(.*)")
_LOG_SECONDS = 10


class ProgressDisplay:
    """A live bar on a terminal or in a notebook, and a line now and then in a log."""

    def __init__(self, quiet: bool = False) -> None:
        self._console = Console(
            stderr=True, quiet=quiet, markup=False, emoji=False, highlight=False
        )
        widgets = self._console.is_jupyter and importlib.util.find_spec("ipywidgets")
        terminal = self._console.is_terminal and not self._console.is_jupyter
        self._live = not quiet and bool(terminal or widgets)
        self._bar = Bar(
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", total=None)
        self._logged, self._logged_at = "", 0.0

    def say(self, text: str) -> None:
        self._console.print(printable(text), soft_wrap=True)

    def show(self, finished: int, budget: int, text: str, aside: str = "") -> None:
        text = printable("  ".join(filter(None, [text, aside])))
        if self._live:
            self._bar.start()
            self._bar.update(self._task, completed=finished, total=budget, description=text)
            return
        line = f"{finished}/{budget} trials  {text}"
        due = time.monotonic() > self._logged_at + _LOG_SECONDS or (
            finished == budget and not aside
        )
        if finished and due and line != self._logged:
            self.say(line)
            self._logged, self._logged_at = line, time.monotonic()

    def close(self) -> None:
        if self._live:
            self._bar.stop()
