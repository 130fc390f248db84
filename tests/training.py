"""An objective that trains for some epochs and checkpoints each, and ways to look at its search."""

import json
from collections import Counter
from pathlib import Path

import optuna
from optuna.storages.journal import JournalFileBackend

import hydrotune
from support import invoke, write

SOURCE = """
import json, os, random, time
from pathlib import Path
import optuna

def objective(trial):
    rate = trial.suggest_float("rate", 0.1, 1)
    kind = trial.suggest_categorical("kind", ["a", "b"])
    state_file = trial.folder / "state" / "now.json"
    state = {"epoch": 0, "loss": 10.0}
    if state_file.exists():
        state = json.loads(state_file.read_text())
    for epoch in range(state["epoch"], int(os.environ.get("EPOCHS", 6))):
        disturb(trial.number, epoch)
        noise = random.Random(trial.seed + epoch).random()
        state = {"epoch": epoch + 1, "loss": state["loss"] * (1 - rate / 2) + noise + (kind == "b")}
        print("epoch", epoch)
        trial.report(state["loss"], epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
        if epoch == 0:
            trial.set_user_attr("first", state["loss"])
        state_file.parent.mkdir(exist_ok=True)
        state_file.write_text(json.dumps(state))
        trial.checkpoint()
    return state["loss"]

def disturb(number, epoch):
    # A test leaves a file such as "die-2-4" for what is to happen once, in trial 2 at epoch 4.
    folder = os.environ["DISTURB"]
    with open(f"{folder}/epochs", "a") as epochs:
        print(number, epoch, file=epochs)
    time.sleep(float(os.environ.get("PAUSE", 0)))
    for what in ("die", "interrupt", "raise", "hang", "terminate"):
        if os.access(marker := f"{folder}/{what}-{number}-{epoch}", os.F_OK):
            os.remove(marker)
            if what == "die":
                os._exit(1)
            if what == "terminate":
                os.kill(os.getpid(), 15)
            if what == "interrupt":
                raise KeyboardInterrupt
            if what == "raise":
                raise OSError("the disk hiccuped")
            time.sleep(600)
"""


def write_training(monkeypatch, source=SOURCE, **keys):
    monkeypatch.setenv("DISTURB", str(Path("disturb").absolute()))
    Path("disturb").mkdir(exist_ok=True)
    write("train.py", source)
    experiment = {"objective": "train.py:objective", "trials": 4, "report": False}
    write("e.yaml", json.dumps(experiment | keys))


def disturb(*markers):
    for marker in markers:
        Path("disturb", marker).touch()


def epochs_begun():
    """How often each (trial, epoch) has begun."""
    file = Path("disturb/epochs")
    lines = file.read_text().splitlines() if file.exists() else []
    return Counter(tuple(map(int, line.split())) for line in lines)


def run(out="o", **options):
    return hydrotune.run("e.yaml", out=out, **{"workers": 0, "quiet": True} | options)


def table(out):
    return Path(out, "trials.csv").read_text()


def undisturbed(**options):
    return table(run("calm", tracking_uri="none", **options).out)


def status(out="o"):
    done = invoke("status", out, "--json")
    return json.loads(done.stdout) if done.exit_code == 0 else {"running": [], "finished": 0}


def optuna_study(out="o"):
    storage = optuna.storages.JournalStorage(JournalFileBackend(f"{out}/journal.log"))
    return optuna.load_study(study_name=None, storage=storage)
