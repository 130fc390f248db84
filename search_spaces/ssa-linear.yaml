# Linear regression on lags of SSA-filtered variables.
model: linear
variables:                  # searched separately for the target and for each input
  lags: {low: 1, high: 10, type: int}
  window: {low: 2, high: 10, type: int}
  components: {subset_of: window}
