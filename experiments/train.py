"""Trains a small network to tell two spirals apart. It knows nothing of hydrotune."""

import argparse
import pickle
from pathlib import Path

import numpy as np

STATE = Path("state.pkl")

parser = argparse.ArgumentParser()
parser.add_argument("--rate", type=float, default=0.1)
parser.add_argument("--momentum", type=float, default=0.9)
parser.add_argument("--hidden", type=int, default=16)
parser.add_argument("--epochs", type=int, default=20)
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()

data = np.random.default_rng(0)
labels = data.integers(0, 2, 1200)
turns = data.uniform(0.5, 7, 1200)
angles = turns + np.pi * labels
points = np.c_[turns * np.cos(angles), turns * np.sin(angles)] / 3 + data.normal(0, 0.1, (1200, 2))
points = np.c_[points, np.ones(1200)]  # the last input is the bias


def forward(rows, inner, outer):
    hidden = np.tanh(points[rows] @ inner)
    return hidden, 0.5 + 0.5 * np.tanh(hidden @ outer / 2)


if STATE.exists():  # a checkpoint of an earlier start
    first_epoch, rng, weights, speeds = pickle.loads(STATE.read_bytes())
else:
    first_epoch, rng = 1, np.random.default_rng(options.seed)
    weights = [rng.normal(0, 2, (3, options.hidden)), np.zeros(options.hidden)]
    speeds = [np.zeros_like(layer) for layer in weights]

for epoch in range(first_epoch, options.epochs + 1):
    for rows in rng.permutation(800).reshape(-1, 20):
        hidden, chance = forward(rows, *weights)
        error = (chance - labels[rows]) / len(rows)
        slopes = [
            points[rows].T @ (np.outer(error, weights[1]) * (1 - hidden**2)),
            hidden.T @ error,
        ]
        for layer, speed, slope in zip(weights, speeds, slopes, strict=True):
            speed[:] = options.momentum * speed - options.rate * slope
            layer += speed

    _, chance = forward(slice(800, None), *weights)
    chance_of_truth = np.where(labels[800:], chance, 1 - chance).clip(1e-9)
    loss, accuracy = -np.log(chance_of_truth).mean(), (chance_of_truth > 0.5).mean()
    print(f"step={epoch} loss={loss:.5f} accuracy={accuracy:.3f}")

    if epoch % 10 == 0:
        # The file is written under another name first, so that it is never seen half written.
        Path("state.new").write_bytes(pickle.dumps((epoch + 1, rng, weights, speeds)))
        Path("state.new").replace(STATE)
        print(f"checkpoint={STATE}")
