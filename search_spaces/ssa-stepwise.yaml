# Stepwise linear regression on lags of SSA-filtered variables.
extends: ssa-linear
model: stepwise
enter: {low: 0.001, high: 0.1, log: true}
