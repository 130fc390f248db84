"""The peer of `long_trials.py kills`: Ray Tune, with a checkpoint after every epoch.

Usage: peer_restore.py TRIALS PERIOD, in a folder that holds train.py. PERIOD is the seconds between
two saves of Tune's own state, or `auto`, which is its default. A later run restores the first.
"""

import os
import sys
import tempfile
from pathlib import Path

from hydrotune.executors.ray_session import ray_session

os.environ["TUNE_GLOBAL_CHECKPOINT_S"] = sys.argv[2]
sys.path.insert(0, str(Path.cwd()))

import train


def trainable(config):
    from ray import tune

    first_epoch = 0
    if checkpoint := tune.get_checkpoint():
        with checkpoint.as_directory() as folder:
            first_epoch = int(Path(folder, "epoch").read_text())
    for epoch in range(first_epoch, train.EPOCHS):
        loss = train.train_one_epoch(config["configuration"], epoch)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "epoch").write_text(str(epoch + 1))
            tune.report({"loss": loss}, checkpoint=tune.Checkpoint.from_directory(folder))


with ray_session(None, 2):
    from ray import cloudpickle, tune

    cloudpickle.register_pickle_by_value(train)
    results = Path("tune", "search").resolve()
    space = {"configuration": tune.grid_search(list(range(int(sys.argv[1]))))}
    if tune.Tuner.can_restore(str(results)) and any(results.glob("experiment_state-*.json")):
        tuner = tune.Tuner.restore(str(results), trainable, resume_errored=True, param_space=space)
    else:
        tuner = tune.Tuner(
            trainable,
            param_space=space,
            tune_config=tune.TuneConfig(max_concurrent_trials=2, reuse_actors=True),
            run_config=tune.RunConfig(results.name, storage_path=str(results.parent), verbose=0),
        )
    tuner.fit()
