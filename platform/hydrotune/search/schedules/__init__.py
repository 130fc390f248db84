"""The schedules, which decide when a trial's result is told to the searcher (Optuna's `tell`).

A trial is *in flight* from when it is proposed until the searcher has been told its result. A
search proposes a new trial whenever it has fewer in flight than its `parallelism`.
"""

from hydrotune.search.schedules.asynchronous import AsyncSchedule
from hydrotune.search.schedules.base import Schedule
from hydrotune.search.schedules.ordered import OrderedSchedule
from hydrotune.search.schedules.steps import StepsSchedule

SCHEDULES: dict[str, type[Schedule]] = {
    "ordered": OrderedSchedule,
    "steps": StepsSchedule,
    "async": AsyncSchedule,
}
