"""Real Ray with pretend GPUs: only trials take one, and a process never changes its GPU."""

import json

import pytest

from hydrotune.executors.tasks import TaskResources
from support import script, write

ON_RAY = """
import json, os, sys, time
os.environ["RAY_OVERRIDE_RESOURCES"] = '{"GPU": 2}'
import hydrotune
from hydrotune.executors.parallel_map import map_on_workers
from hydrotune.executors.ray_session import ray_session
from hydrotune.executors.shared_list import SharedList
from hydrotune.executors.tasks import Task, TaskResources

def where(params):
    return {"process": os.getpid(), "gpu": int(os.environ["CUDA_VISIBLE_DEVICES"])}

def gpus(*_):
    import ray
    return os.getpid(), list(map(str, ray.get_gpu_ids()))

def search(out, **resources):
    keys = {"space": {"x": {"low": 0, "high": 1}}, "metric": "gpu", "direction": "minimize"}
    keys |= {"trials": 5, "report": False, "quiet": True, "resources": {"gpus": 1, **resources}}
    return hydrotune.run(where, out=out, **keys).trials["metrics_process"].nunique()

def run(executor, task):
    executor.submit(task)
    while not (ended := executor.collect(0.1)):
        pass
    return ended[0][1].value

with ray_session(None, 2):
    import ray
    from hydrotune.executors.ray_executor import RayExecutor

    found = {"new": search("new"), "reused": search("reused", reuse_workers=True)}
    executor = RayExecutor(TaskResources(gpus=1, reuses_gpu_workers=True))
    found["other work"] = [ids for _, ids in map_on_workers(executor, [gpus, gpus])]

    # The idle workers have had a GPU. Take it away, so that Ray offers them the other one.
    holder_class = ray.remote(num_gpus=1, num_cpus=0)(type("Holder", (), {"gpus": gpus}))
    found["moved"] = []
    for held in ("0", "1", "0"):
        holders = [holder_class.remote(), holder_class.remote()]
        for holder in holders:
            if ray.get(holder.gpus.remote())[1] != [held]:
                ray.kill(holder)
        found["moved"].append(run(executor, Task(gpus, None, None)))
        for holder in holders:
            ray.kill(holder)

    # Each of these workers is new, and must fetch the whole of a list that has many blocks.
    executor, shared = RayExecutor(TaskResources(gpus=1)), SharedList()
    for number in range(100):
        shared.items += [b"%d" % number] * 9
        executor._list_update(shared)
    shared.items.append(b"last")
    task = Task(lambda _, items: list(items), None, shared.latest(), shared_list=shared)
    found["whole list"] = run(executor, task) == shared.items
print(json.dumps(found))
"""


@pytest.mark.system
def test_on_ray():
    printed, errors = script(write("gpus.py", ON_RAY))
    found = json.loads(printed.splitlines()[-1])
    assert found["new"] == 5 and found["reused"] <= 3
    assert found["other work"] == [[], []]
    assert [gpus for _, gpus in found["moved"]] == [["1"], ["0"], ["1"]]
    assert len({(process, *gpus) for process, gpus in found["moved"]}) == len(dict(found["moved"]))
    assert found["whole list"]
    assert "Mutex corrupt" not in printed + errors


def test_only_a_trial_reserves_gpus_and_then_gets_a_new_process_by_default():
    trial = TaskResources(cpus=2, gpus=0.5, memory=10**9)
    other = trial.for_task(is_trial=False)
    assert other.bundle == {"CPU": 2, "memory": 10**9}
    assert trial.needs_new_process and not other.needs_new_process
    assert not TaskResources(gpus=1, reuses_gpu_workers=True).needs_new_process
