# Gaussian support vector regression on lags of SSA-filtered variables.
extends: ssa-linear
model: svr
C: {low: 0.1, high: 1000, log: true}          # inputs and target are standardised
epsilon: {low: 0.001, high: 0.5, log: true}
sigma: {low: 0.5, high: 30, log: true}
