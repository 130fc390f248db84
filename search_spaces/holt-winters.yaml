# Exponential smoothing of the target's level and trend.
model: holt-winters
target: {lags: 24}
inputs: {lags: 0}
alpha: {low: 0.01, high: 1.0}
beta: {low: 0.001, high: 0.5, log: true}
