"""The coordinator, which runs some searches' trials on an executor until the searches end."""

from hydrotune.executors.tasks import Executor, Task, TaskResult
from hydrotune.search.events import EventSink
from hydrotune.search.ranking import ranked
from hydrotune.search.search import Search
from hydrotune.search.state import SearchState
from hydrotune.search.steering import Command, EndTrial, Enqueue, NoteProgress
from hydrotune.search.trial_events import TrialKey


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
        self._tasks: dict[Task, tuple[SearchState, TrialKey | None]] = {}
        """Each task's search and trial. A task without a trial is the search's conclusion."""
        self._trial_tasks: dict[TrialKey, Task] = {}
        self._searching: dict[str, SearchState] = {}
        """The searches that are still running trials, and have not begun to conclude, by name."""
        self._to_advance: dict[SearchState, None] = {}  # a set that keeps its order
        self._default_parallelism = 1
        self._is_interrupted = False

    @property
    def open_tasks(self) -> int:
        """How many of its tasks are running or waiting for a worker."""
        return len(self._tasks)

    def add_search(self, search: Search) -> None:
        state = self._searching[search.name] = SearchState(search, self._events)
        self._advance(state)

    def set_default_parallelism(self, trials: int) -> None:
        """Set how many trials a search without its own `parallelism` may have open at once."""
        has_grown = trials > self._default_parallelism
        self._default_parallelism = trials
        if has_grown:
            for state in list(self._searching.values()):
                self._advance(state)

    def obey(self, command: Command) -> None:
        """Act on a command of the driver, unless its search is not running here.

        This proposes no trial and sends no event, so it may be called during `step`.
        """
        state = self._searching.get(command.search_name)
        if not state:
            return
        match command:
            case Enqueue():
                state.enqueue(command.enqueued)
                self._to_advance[state] = None
            case EndTrial():
                state.end_early(command.number, command.result)
                self._to_advance[state] = None
                for key, task in self._trial_tasks.items():
                    if (key.search_name, key.number) == (command.search_name, command.number):
                        self._executor.stop(task)
            case NoteProgress() if command.key in self._trial_tasks:
                state.add_progress(command.key, command.events)
                self._to_advance[state] = None  # the schedule may have been waiting for these steps
                if command.is_progress:
                    task = self._trial_tasks[command.key]
                    self._executor.note_progress(task, saved=command.saved)

    def step(self, wait_seconds: float) -> None:
        """Take the results that have arrived, waiting for the first, and send new trials."""
        for task, task_result in self._executor.collect(wait_seconds):
            state, key = self._tasks.pop(task)
            if key is None:
                self._end(state, conclusion=task_result)
            else:
                del self._trial_tasks[key]
                state.add_result(key, task_result)
                self._to_advance[state] = None
        to_advance, self._to_advance = self._to_advance, {}
        for state in to_advance:
            self._advance(state)

    def interrupt(self) -> None:
        """Kill the running trials, even during `step`. `conclude_all` must follow."""
        if self._searching:
            self._is_interrupted = True
            self._executor.cancel_all()

    def conclude_all(self, cause: str) -> None:
        """Drop the running trials, and conclude each search with the results that it has.

        `cause` completes the sentence "Stopped by ...".
        """
        if not (self._searching or self._is_interrupted):
            return
        self._is_interrupted = False
        self._executor.cancel_all()
        # That cancelled any conclusions too, so they are sent again.
        concluding = [state for state, key in self._tasks.values() if key is None]
        self._tasks.clear()
        self._trial_tasks.clear()
        self._to_advance.clear()
        for state in [*self._searching.values(), *concluding]:
            state.interrupted_by = cause
            self._conclude(state)

    def _advance(self, state: SearchState) -> None:
        search = state.search
        functions = search.functions
        for request in state.advance(self._default_parallelism):
            task = self._trial_tasks[request.key] = Task(
                functions.evaluate,
                functions.data,
                functions.pack(request),
                timeout=search.timeout,
                progress_timeout=search.progress_timeout,
                shared_list=state.shared_list,
            )
            self._submit(task, state, request.key)
        if state.done:
            self._conclude(state)

    def _conclude(self, state: SearchState) -> None:
        self._searching.pop(state.search.name, None)
        self._to_advance.pop(state, None)
        functions = state.search.functions
        best_first = ranked(state.trials, state.search.goals)
        if functions.conclude and best_first:
            configurations = {trial.number: trial.params for trial in best_first}
            task = Task(functions.conclude, functions.data, configurations, is_trial=False)
            self._submit(task, state, None)
        else:
            self._end(state, conclusion=None)

    def _submit(self, task: Task, state: SearchState, key: TrialKey | None) -> None:
        self._tasks[task] = (state, key)
        self._executor.submit(task)

    def _end(self, state: SearchState, conclusion: TaskResult | None) -> None:
        functions = state.search.functions
        self._executor.forget(functions.evaluate, functions.conclude, state.shared_list)
        if all(
            other.search.functions.data is not functions.data for other in self._searching.values()
        ):
            self._executor.forget(functions.data)
        state.end(conclusion)
