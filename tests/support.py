"""Records, commands and look-ups that several test files use."""

import os
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hydrotune
from hydrotune import searchers
from hydrotune.cli.commands import app
from hydrotune.experiment.definitions import shipped
from hydrotune.experiment.loading import load
from hydrotune.forecasting.dataset import Dataset

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("HYDROTUNE_DATA", ROOT.parent / "shared" / "data")).resolve()
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="needs the real records: set HYDROTUNE_DATA to their folder"
)
COMMAND = [sys.executable, "-m", "hydrotune"]
SAMPLERS = [
    getattr(searchers, f"{name}Sampler")
    for name in ("Genetic", "Annealing", "Dragonfly", "ParticleSwarm", "GreyWolf", "Cuckoo")
]
SAMPLERS.append(searchers.GaussianProcessSampler)
PLANE = {"x": {"low": -5.0, "high": 5.0}, "y": {"low": -5.0, "high": 5.0}}
MIXED = {
    "x": {"low": -5.0, "high": 5.0},
    "c": {"low": 1e-3, "high": 1e3, "log": True},
    "n": {"low": 1, "high": 5, "type": "int"},
    "kind": {"choices": ["a", "b"]},
    "extra": {"low": 0.0, "high": 1.0, "when": {"kind": "b"}},
    "kept": {"subset_of": "n"},
}
FORECASTS = [name for name in shipped("experiment") if load(name, {}).experiment.is_forecast]
BOUNDS = ["predicted", "lower", "upper"]


def bowl(params):
    return (params["x"] - 1) ** 2 + (params["y"] + 2) ** 2


def mixed_loss(params):
    penalty = abs(np.log10(params["c"]) - 1) + params.get("extra", 0.5)
    return (params["x"] - 1) ** 2 + penalty + len({1, 3} ^ set(params["kept"]))


def catchment(steps=600, step="D", seed=0):
    """Random rain, and the flow of a leaky store that it fills a step later."""
    rng = np.random.default_rng(seed)
    rain = np.round(rng.gamma(0.8, 8, steps) * (rng.random(steps) < 0.4), 1)
    flow = np.full(steps, 5.0)
    for t in range(1, steps):
        flow[t] = 0.8 * flow[t - 1] + 0.3 * rain[t - 1] + 0.3 + 0.2 * rng.random()
    times = pd.date_range("1960-01-01", periods=steps, freq=step, name="date")
    return pd.DataFrame({"flow": np.round(flow, 3), "rain": rain}, index=times)


def snowy_basin(years=8, seed=0, warmth=6):
    """Random weather around a mean temperature of `warmth`, and GR4J's flow with 5% of noise."""
    from hydrotune.forecasting.conceptual import gr4j

    times = pd.date_range("1980-01-01", f"{1979 + years}-12-31", name="date")
    rngs = [np.random.default_rng([seed, stream]) for stream in range(4)]  # so years only add rows
    summer = -np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 15) / 365.25)
    weather = {
        "rain": rngs[0].gamma(0.8, 9, len(times)) * (rngs[1].random(len(times)) < 0.4),
        "temp": warmth + 11 * summer + rngs[2].normal(0, 3, len(times)),
        "pet": 1.7 + 1.5 * summer,
    }
    parameters = gr4j.Parameters(x1=250, x2=0, x3=60, x4=1.8, melt=3, threshold=0.5, spread=2)
    stores = np.array([150.0, 30, 0, 0, 0])
    flow = gr4j.simulate(parameters, stores, np.column_stack(list(weather.values())))[:, gr4j.FLOW]
    noise = rngs[3].lognormal(0, 0.05, len(times))
    return pd.DataFrame({"flow": flow * noise, **weather}, index=times).round(3)


def issued(frame, days=4, noise=0.3, seed=0):
    """Forecasts of a record's rain that are right to within some noise, and a temperature."""
    rng, parts = np.random.default_rng(seed), []
    for day in range(1, days + 1):
        rain = frame["rain"].shift(-day).fillna(0) * rng.lognormal(0, noise, len(frame))
        times = {"issued": frame.index, "valid": frame.index + pd.Timedelta(days=day)}
        values = {"rain": rain.round(2).to_numpy(), "temp": rng.normal(2, 5, len(frame)).round(1)}
        parts.append(pd.DataFrame(times | values))
    return pd.concat(parts).sort_values(["issued", "valid"], ignore_index=True)


def dataset_of(frame, step="D"):
    return Dataset(tuple(frame.columns), frame.to_numpy(dtype=float), frame.index, step)


def tune(function, space, **options):
    return hydrotune.run(
        function, space=space, **{"workers": 0, "quiet": True, "report": False} | options
    )


def forecast(frame, command="run", **options):
    data = {"file": frame, "target": frame.columns[0], "inputs": list(frame.columns[1:])}
    defaults = {"space": "ssa-linear", "trials": 5, "workers": 0, "quiet": True, "report": False}
    return getattr(hydrotune, command)({"data": data}, **defaults | options)


def assert_reproduces(stored, again):
    both = stored.merge(again, on=["time", "lead"], how="left", suffixes=("", " again"))
    assert len(both) == len(stored) > 0
    assert np.allclose(both[BOUNDS], both[[f"{name} again" for name in BOUNDS]], rtol=1e-6)


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def invoke(*arguments):
    """A command in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def hydrotune_command(*arguments, **options):
    """A command in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=400, **options)


def script(name, *arguments, **options):
    """What a Python script prints, and what it says on standard error."""
    command = [sys.executable, name, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def mlflow_runs(uri, experiment):
    """The parent runs, and the child runs in trial order."""
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    found = client.get_experiment_by_name(experiment)
    runs = client.search_runs([found.experiment_id], max_results=5000) if found else []
    children = [run for run in runs if "mlflow.parentRunId" in run.data.tags]
    children.sort(key=lambda run: int(run.data.tags["hydrotune.trial"]))
    return [run for run in runs if "mlflow.parentRunId" not in run.data.tags], children


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
