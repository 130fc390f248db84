"""Tunes a function from Python, in the default folder."""

import sys
from pathlib import Path

import hydrotune

WEIGHTS = {"x": 2.0}


def loss(params):
    return WEIGHTS["x"] * params["x"] ** 2 + float(Path("offset.txt").read_text())


space = {"x": {"low": -1.0, "high": 1.0}}
result = hydrotune.run(loss, space=space, trials=int(sys.argv[1]), workers=0, report=False)
print(result.out, len(result.trials))
