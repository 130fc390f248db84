# Nearest neighbours on lags of SSA-filtered variables.
extends: ssa-linear
model: knn
neighbours: {low: 1, high: 100, type: int, log: true}
weights: {choices: [uniform, distance]}
