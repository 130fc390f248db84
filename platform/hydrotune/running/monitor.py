"""Progress, on standard error."""

import importlib.util
import time
from collections.abc import Sequence

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from hydrotune.errors import printable
from hydrotune.report.wording import label_text, metric_name
from hydrotune.search.progress import Progress

_LOG_SECONDS = 10


class Monitor:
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

    def show(self, searches: Sequence[Progress], aside: str = "") -> None:
        finished, budget = (sum(getattr(p, n) for p in searches) for n in ("finished", "budget"))
        current = next((p for p in searches if not p.done), searches[-1])
        text = ""
        if current.best:
            metric = metric_name(next(iter(current.search.goals)))
            own, first, last = (p.search.labels for p in (current, searches[0], searches[-1]))
            apart = label_text(
                {key: v for key, v in own.items() if not v == first[key] == last[key]}
            )
            which = f" ({apart})" if apart else ""
            text = f"best {metric} {current.best[0]:.4g}{which}"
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
