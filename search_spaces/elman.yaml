# An Elman recurrent network, without SSA.
model: elman
variables:
  lags: {low: 1, high: 12, type: int}
hidden: {low: 1, high: 8, type: int}
restarts: 3
