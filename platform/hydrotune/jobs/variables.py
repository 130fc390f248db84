"""Passes environment variables from the user's machine to a job, without storing their values.

Slurm hands a job its environment. Ray's way to do that, a job's `env_vars`, is no place for a
secret: Ray puts the values on the command line of each worker that it starts, and shows them in its
list of jobs. So on Ray they travel as an upload of their own, which the head keeps in memory. The
job takes it from there, and has each worker set the variables as it starts.
"""

import json
import os
import re
from collections.abc import Sequence

from hydrotune.errors import InputError, join_names, option
from hydrotune.executors.ray_session import share_variables, take_upload

UPLOAD_VARIABLE = "HYDROTUNE_VARIABLES_UPLOAD"
"""In a job on Ray, this variable has the URI of the upload with the values."""
MAX_BYTES = 64 * 2**10
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_SET_BY_THE_JOB = re.compile(
    r"(RAY|SLURMD?|SBATCH|SQUEUE|SCANCEL|SACCT|SCONTROL|HYDROTUNE)_.*|CUDA_VISIBLE_DEVICES"
)


def checked_names(names: Sequence[str]) -> list[str]:
    """Return the distinct names that the user gave, or raise if one cannot be passed.

    An invalid name may be a secret, as after `--env $TOKEN`, so no message repeats it.
    """
    for position, name in enumerate(names, 1):
        which = option("env") if len(names) == 1 else f"{option('env')} number {position}"
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"{which} takes only a variable's name, so that its value is on no command line. "
                "Export the variable, and give its name without $ or =."
            )
        if name not in os.environ:
            raise InputError(
                f"{which} names no variable that is set here. Export the variable, and give its "
                "name without $."
            )
        if name == "MLFLOW_TRACKING_URI":
            raise InputError(f"{option('env')} {name}: use {option('tracking_uri')} instead.")
        if _SET_BY_THE_JOB.fullmatch(name):
            raise InputError(
                f"{option('env')} {name}: this name belongs to Ray, Slurm or hydrotune. Pass the "
                "value under another name."
            )
    distinct = list(dict.fromkeys(names))
    if sum(len(os.fsencode(name + os.environ[name])) for name in distinct) > MAX_BYTES:
        raise InputError(
            f"{option('env')}: {join_names(distinct)} and their values are over the limit of "
            f"{MAX_BYTES // 2**10} KiB in all. Put large values in a file on the cluster."
        )
    return distinct


def packed(names: Sequence[str]) -> bytes:
    """Return the content of the upload with these variables."""
    return json.dumps({name: os.environ[name] for name in names}).encode()


def receive(names: Sequence[str]) -> None:
    """Inside a job, see to it that this process and its workers have the variables.

    Raises:
        InputError: A variable has not arrived.
    """
    if uri := os.environ.pop(UPLOAD_VARIABLE, None):
        content = take_upload(uri)
        if content is None:
            raise InputError(
                f"Ray no longer has the values of {join_names(names)}, which it keeps for 10 "
                "minutes. Submit the job again."
            )
        share_variables(json.loads(content))
    if missing := [name for name in names if name not in os.environ]:
        raise InputError(
            f"the job needs {join_names(missing)} from the environment that it was submitted in, "
            "and Slurm has not passed that on. Submit it with `hydrotune submit`, or give sbatch "
            "--export=ALL."
        )
