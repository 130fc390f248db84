"""The retry policy that the fork executor and the Ray executor share."""

import pytest

from hydrotune.executors.retries import TaskQueue
from hydrotune.executors.tasks import Task

FIRST, SECOND = Task(print, None, 1), Task(print, None, 2)


def queue_with_first_task_sent(pause_holds_queue):
    queue = TaskQueue(pause_holds_queue=pause_holds_queue)
    queue.add(FIRST)
    queue.add(SECOND)
    queue.mark_sent("worker")
    return queue


@pytest.mark.parametrize("pause_holds_queue", [True, False])
def test_a_task_whose_worker_dies_goes_first_then_runs_alone_and_then_fails(pause_holds_queue):
    queue = queue_with_first_task_sent(pause_holds_queue)
    for alone in (False, True):
        assert queue.retry_or_give_up("worker", evicted=False, cause="crash") is None
        attempt = queue.next_to_send()
        assert (attempt.task, attempt.setbacks.alone) == (FIRST, alone)
        queue.mark_sent("worker")
    task, result = queue.retry_or_give_up("worker", evicted=False, cause="crash")
    assert (task, result.error) == (FIRST, "its worker died 3 times (crash)")
    assert not result.out_of_memory and queue.next_to_send().task is SECOND


def test_a_pause_after_an_eviction_holds_other_tasks_only_on_one_machine():
    one_machine, cluster = queue_with_first_task_sent(True), queue_with_first_task_sent(False)
    for queue in (one_machine, cluster):
        queue.retry_or_give_up("worker", evicted=True, cause="")
    assert one_machine.next_to_send() is None
    assert cluster.next_to_send().task is SECOND
