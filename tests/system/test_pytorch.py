"""Real PyTorch and Lightning: checkpoints, Lightning's MLflow logger, and a registered winner."""

import importlib.util
import os
import signal
from pathlib import Path

import mlflow
import numpy as np
import pytest
from mlflow import MlflowClient

import hydrotune
from processes import driver
from support import hydrotune_command, mlflow_runs, wait_for
from training import disturb, epochs_begun, table, write_training

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(
        not importlib.util.find_spec("lightning"), reason="needs the extra `training`"
    ),
]

SHARED = """
import os, time
import mlflow, torch

generator = torch.Generator().manual_seed(0)
X = torch.randn(256, 4, generator=generator)
y = X[:, :1] * X[:, 1:2]

def note_epoch(number, epoch):
    folder = os.environ["DISTURB"]
    with open(f"{folder}/epochs", "a") as epochs:
        print(number, epoch, file=epochs)
    if os.access(marker := f"{folder}/hang-{number}-{epoch}", os.F_OK):
        os.remove(marker)
        time.sleep(600)

def network(trial):
    units = trial.suggest_int("units", 4, 32)
    layers = torch.nn.Linear(4, units), torch.nn.Tanh(), torch.nn.Linear(units, 1)
    return torch.nn.Sequential(*layers)
"""
PYTORCH = """
def objective(trial):
    model = network(trial)
    optimiser = torch.optim.Adam(model.parameters(), trial.suggest_float("rate", 1e-3, 0.1))
    file, first_epoch = trial.folder / "state.pt", 0
    if file.exists():
        weights, moments, random_state, first_epoch = torch.load(file)
        model.load_state_dict(weights)
        optimiser.load_state_dict(moments)
        torch.set_rng_state(random_state)
    for epoch in range(first_epoch, 6):
        note_epoch(trial.number, epoch)
        for batch in torch.randperm(len(X)).split(32):
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(model(X[batch]), y[batch]).backward()
            optimiser.step()
        trial.report(torch.nn.functional.mse_loss(model(X), y).item(), epoch)
        state = model.state_dict(), optimiser.state_dict(), torch.get_rng_state(), epoch + 1
        torch.save(state, file)
        trial.checkpoint()
    example = X[:2].numpy()
    mlflow.pytorch.log_model(model, name="net", input_example=example, pip_requirements=["torch"])
    trial.set_user_attr("answer", model(X[:2]).flatten().tolist())
    return torch.nn.functional.mse_loss(model(X), y).item()
"""
LIGHTNING = """
import lightning
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import MLFlowLogger

class Model(lightning.LightningModule):
    def __init__(self, trial):
        super().__init__()
        self.number, self.layers = trial.number, network(trial)

    def on_train_epoch_start(self):
        note_epoch(self.number, self.current_epoch)

    def training_step(self, batch, _):
        loss = torch.nn.functional.mse_loss(self.layers(batch[0]), batch[1])
        self.log("loss", loss, on_step=False, on_epoch=True)
        return loss

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.01)

class Checkpoint(ModelCheckpoint):
    def __init__(self, trial):
        super().__init__(trial.folder, "state", enable_version_counter=False)
        self.trial = trial

    def on_train_epoch_end(self, trainer, model):
        super().on_train_epoch_end(trainer, model)
        self.trial.report(trainer.callback_metrics["loss"].item(), trainer.current_epoch)
        self.trial.checkpoint()

def objective(trial):
    model, file = Model(trial), trial.folder / "state.ckpt"
    trainer = lightning.Trainer(max_epochs=6, logger=MLFlowLogger(), callbacks=[Checkpoint(trial)])
    batches = torch.utils.data.DataLoader(list(zip(X, y)), batch_size=32)
    trainer.fit(model, batches, ckpt_path=file if file.exists() else None)
    return torch.nn.functional.mse_loss(model.layers(X), y).item()
"""


def interrupt_and_resume(store, workers, kill):
    """Run e.yaml with a kill at epoch 3 of trial 0, and check that it changes no trial."""
    disturb("hang-0-3")
    command = ["run", "e.yaml", "--workers", workers, "--out", "o", "--tracking-uri", store]
    with driver(*command) as search:
        wait_for(lambda: (0, 3) in epochs_begun() or search.process.poll() is not None, 300)
        os.kill(search.process.pid, kill)
        assert search.process.wait(60) in (130, -signal.SIGKILL), search.log.read_text()
        wait_for(lambda: not search.members(), 60)
    resumed = hydrotune_command(*command)
    assert resumed.returncode == 0, resumed.stderr
    assert [key for key, count in epochs_begun().items() if count > 1 and key[0] == 0] == [(0, 3)]
    assert hydrotune_command("run", "e.yaml", "--workers", 0, "--out", "calm").returncode == 0
    assert table("o") == table("calm") and "FAIL" not in table("o")


def test_pytorch_goes_on_exactly_and_its_winner_is_registered(monkeypatch, store):
    write_training(monkeypatch, SHARED + PYTORCH, trials=2)
    interrupt_and_resume(store, workers=1, kill=signal.SIGKILL)
    result = hydrotune.load("o")
    assert (result.best_folder / "state.pt").exists()
    with pytest.raises(hydrotune.InputError, match="Did you mean 'net'"):
        result.register_model("tuned", "nett")
    version = result.register_model("tuned")
    assert version.run_id == result.best_run_id
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    model = mlflow.pyfunc.load_model("models:/tuned/1")
    answer = model.predict(model.input_example)
    assert np.allclose(answer.flatten(), result.trials["user_attrs_answer"][result.best_trial])


@pytest.mark.parametrize(("workers", "kill"), [(0, signal.SIGINT), (1, signal.SIGKILL)])
def test_lightning_with_its_default_logger_goes_on_exactly(monkeypatch, store, workers, kill):
    write_training(monkeypatch, SHARED + LIGHTNING, trials=2)
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    interrupt_and_resume(store, workers, kill)
    client = MlflowClient(store)
    assert {experiment.name for experiment in client.search_experiments()} == {"Default", "e"}
    for run in mlflow_runs(store, "e")[1]:
        assert len(client.get_metric_history(run.info.run_id, "intermediate_value")) == 6
        assert len(client.get_metric_history(run.info.run_id, "loss")) >= 5
    assert not Path("lightning_logs").exists()
