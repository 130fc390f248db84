"""Works out what to ask Slurm for on each node, from what one trial needs."""

import math
import re

from hydrotune.errors import InputError
from hydrotune.experiment.schema import Resources
from hydrotune.jobs.sbatch_options import GivenOption, SbatchOptions

MEBIBYTE = 2**20
MEMORY_BESIDE_TRIALS = 2048 * MEBIBYTE
"""The memory of each node that is left for Ray and for the search itself."""

_GPU_OPTIONS = ("--gpus", "--gpus-per-node", "--gpus-per-task", "--gpus-per-socket")
_MEMORY_OPTIONS = ("--mem", "--mem-per-cpu", "--mem-per-gpu")
_BYTES_BY_UNIT = {"K": 2**10, "": MEBIBYTE, "M": MEBIBYTE, "G": 2**30, "T": 2**40}
_ROUNDING_ERROR = 1e-9


def resource_directives(needs: Resources, cores: int | None, options: SbatchOptions) -> list[str]:
    """Return the options of sbatch for cores, GPUs and memory that the user has not set.

    Args:
        needs: What one trial needs.
        cores: The cores on each node. At least one trial's cores are asked for. None asks for
            whole nodes, unless `options` set the cores.
        options: The user's options.

    Raises:
        InputError: No node of the job could run a trial.
    """
    if needs.custom:
        raise InputError(
            "resources.custom: the Ray of a Slurm job has no custom resources, so no trial could "
            "run. Drop the key, and ask Slurm for what it stands for, as with sbatch's --licenses."
        )
    exclusive = options.find("--exclusive")
    cores_option = options.find("--cpus-per-task", "--cpus-per-gpu")
    shares_nodes = cores or cores_option or options.find("--oversubscribe", "--mincpus")
    # With --exclusive=user or =mcs, a job gets only what it asks for.
    is_whole = exclusive.value not in ("user", "mcs") if exclusive else not shares_nodes
    gpus_option = _gpus_option(options)
    memory_option = options.find(*_MEMORY_OPTIONS)
    tasks = _count(options.find("--ntasks-per-node")) or 1

    directives = ["--exclusive"] if is_whole and not exclusive else []
    cores_of_one_trial = math.ceil(needs.cpus)
    if cores_option:
        is_per_task = cores_option.name == "--cpus-per-task"
        cores = _count(cores_option) if is_per_task else None
    elif cores:
        cores = max(cores, cores_of_one_trial)
        directives.append(f"--cpus-per-task={cores}")
    elif cores_of_one_trial > (_count(options.find("--mincpus")) or 1):
        directives.append(f"--cpus-per-task={cores_of_one_trial}")

    # A whole node has all its cores and GPUs, however few were asked for.
    node_cores = cores * tasks if cores and not is_whole else None
    node_gpus = None if is_whole else _most_gpus(gpus_option, tasks)
    node_memory = _memory(memory_option, node_cores, node_gpus)
    limits = [
        _trials_that_fit("cpus", needs.cpus, node_cores, cores_option),
        _trials_that_fit("gpus", needs.gpus, node_gpus, gpus_option),
        _trials_that_fit("memory", needs.memory, node_memory, memory_option),
    ]
    trials = min((limit for limit in limits if limit), default=1)
    if needs.gpus and not gpus_option:
        gpus = math.ceil((1 if is_whole else trials) * needs.gpus - _ROUNDING_ERROR)
        directives.append(f"--gpus-per-node={gpus}")
    if needs.memory and not memory_option:
        mebibytes = math.ceil((trials * needs.memory + MEMORY_BESIDE_TRIALS) / MEBIBYTE)
        directives.append("--mem=0" if is_whole else f"--mem={mebibytes}M")  # 0 is all of it
    return directives


def count_gpus(gres: str) -> int:
    """Return the GPUs in a list of Slurm's generic resources, such as "gpu:a100:2,disk:9"."""
    count = 0
    # A running job's list also says which devices it has, as in "gpu:2(IDX:0,3)".
    for entry in re.sub(r"\(.*?\)", "", gres).split(","):
        name, *rest = entry.removeprefix("gres/").removeprefix("gres:").split(":")
        if name == "gpu":
            count += int(rest[-1]) if rest and rest[-1].isdecimal() else 1
    return count


def _gpus_option(options: SbatchOptions) -> GivenOption | None:
    """Return the user's option that says how many GPUs the job gets, if there is one."""
    gres = options.find("--gres")
    if gres and (count_gpus(gres.value) or re.search(r"^none$|\bgpu\b", gres.value)):
        return gres
    return options.find(*_GPU_OPTIONS)


def _most_gpus(given: GivenOption | None, tasks: int) -> int | None:
    """Return the most GPUs that a node can get with this option, or None if that is not known."""
    if not given or given.name == "--gpus-per-socket" or given.value == "none":
        return None
    if given.name == "--gres":
        return count_gpus(given.value)
    gpus = count_gpus(",".join(f"gpu:{entry}" for entry in given.value.split(",")))
    return gpus * tasks if given.name == "--gpus-per-task" else gpus


def _memory(given: GivenOption | None, cores: int | None, gpus: int | None) -> int | None:
    """Return the bytes that a node gets with this option, or None if that is not known."""
    size = re.fullmatch(r"(\d+)([KMGT]?)B?", given.value.upper()) if given else None
    if not given or not size:
        return None
    times = {"--mem": 1, "--mem-per-cpu": cores, "--mem-per-gpu": gpus}[given.name]
    if not times or not int(size[1]):  # a size of 0 asks for all of a node's memory
        return None
    return int(size[1]) * _BYTES_BY_UNIT[size[2]] * times


def _count(given: GivenOption | None) -> int | None:
    return int(given.value) if given and given.value.isdecimal() else None


def _trials_that_fit(
    key: str, needed: float | None, available: int | None, given: GivenOption | None
) -> int | None:
    """Return how many trials one resource of a node allows, or None if it sets no known limit."""
    if not needed or available is None:
        return None
    if given and available < needed:
        amount = f"{needed / 1e9:.3g}GB" if key == "memory" else f"{needed:g}"
        raise InputError(
            f"{given.source} gives a node less than one trial needs (resources.{key} is {amount}), "
            "so no trial could run. Raise it, or drop it and hydrotune asks for enough."
        )
    return int(available / needed + _ROUNDING_ERROR)
