data: {file: record.csv, target: flow, inputs: [rain]}
trials: 2
report: false
space:
  extends: ssa-linear
  variables: {lags: {low: 1, high: 3, type: int}, window: {low: 2, high: 3, type: int}}
