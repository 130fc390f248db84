"""The coordinator, which runs some searches' trials on an executor until the searches end."""

from hydrotune.executors.tasks import Executor, Task, TaskResult
from hydrotune.search.events import EventSink
from hydrotune.search.ranking import ranked
from hydrotune.search.search import Search
from hydrotune.search.state import SearchState
from hydrotune.search.trial import Trial


class Coordinator:
    """Sends each search's proposed trials to workers, and gives the results back to the search.

    It writes no file, and reports everything as events. So it can run in any process, and if that
    process is lost, another coordinator can resume its searches from the recorded trials.

    After its last trial a search is *concluded*: the objective's `conclude` function, if it has
    one, runs as a final task, for instance to test the best configuration.
    """

    def __init__(self, executor: Executor, events: EventSink) -> None:
        self._executor = executor
        self._events = events
        self._tasks: dict[Task, tuple[SearchState, Trial | None]] = {}
        """Each task's search and trial. A task without a trial is the search's conclusion."""
        self._searching: list[SearchState] = []
        """The searches that are still running trials, and have not begun to conclude."""
        self._default_parallelism = 1

    @property
    def open_tasks(self) -> int:
        """How many of its tasks are running or waiting for a worker."""
        return len(self._tasks)

    def add_search(self, search: Search) -> None:
        state = SearchState(search, self._events)
        self._searching.append(state)
        self._advance(state)

    def set_default_parallelism(self, trials: int) -> None:
        """Set how many trials a search without its own `parallelism` may have open at once."""
        has_grown = trials > self._default_parallelism
        self._default_parallelism = trials
        if has_grown:
            for state in list(self._searching):
                self._advance(state)

    def step(self, wait_seconds: float) -> None:
        """Take the results that have arrived, waiting for the first, and send new trials."""
        with_new_results: dict[SearchState, None] = {}  # a set that keeps its order
        for task, task_result in self._executor.collect(wait_seconds):
            state, trial = self._tasks.pop(task)
            if trial is None:
                self._end(state, conclusion=task_result)
            else:
                state.add_result(trial, task_result)
                with_new_results[state] = None
        for state in with_new_results:
            self._advance(state)

    def conclude_all(self) -> None:
        """Drop the running trials, and conclude each search with the results that it has."""
        if not self._searching:
            return
        self._executor.cancel_all()
        # That cancelled any conclusions too, so they are sent again.
        self._searching += [state for state, trial in self._tasks.values() if trial is None]
        self._tasks.clear()
        for state in list(self._searching):
            self._conclude(state)

    def _advance(self, state: SearchState) -> None:
        functions, timeout = state.search.functions, state.search.timeout
        for trial, request in state.advance(self._default_parallelism):
            task = Task(functions.evaluate, functions.data, functions.pack(request), timeout)
            self._submit(task, state, trial)
        if state.done:
            self._conclude(state)

    def _conclude(self, state: SearchState) -> None:
        self._searching.remove(state)
        functions = state.search.functions
        best_first = ranked(state.trials, state.search.goals)
        if functions.conclude and best_first:
            configurations = {trial.number: trial.params for trial in best_first}
            self._submit(Task(functions.conclude, functions.data, configurations), state, None)
        else:
            self._end(state, conclusion=None)

    def _submit(self, task: Task, state: SearchState, trial: Trial | None) -> None:
        self._tasks[task] = (state, trial)
        self._executor.submit(task)

    def _end(self, state: SearchState, conclusion: TaskResult | None) -> None:
        functions = state.search.functions
        self._executor.forget(functions.evaluate, functions.conclude, functions.data)
        state.end(conclusion)
