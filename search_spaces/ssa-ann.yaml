# A Levenberg-Marquardt neural network on lags of SSA-filtered variables.
extends: ssa-linear
model: ann
hidden: {low: 1, high: 10, type: int}
decay: {low: 1e-6, high: 1e-2, log: true}
shortcut: true              # it trains in fewer steps, and extrapolates to floods
restarts: 4                 # the best two are averaged
