data: {file: record.csv, target: flow, inputs: [rain]}
trials: 2
report: false
space:
  variables: {lags: {low: 2, high: 3, type: int}, window: 3, components: {subset_of: window}, antecedent: [2]}
  root: 2
  predict: change
  season: true
  climatology: true
  restarts: 1
  hidden: 2
variants:
  stepwise: {space: {model: stepwise, ensemble: 2}}
  elman: {space: {model: elman}}
  knn: {space: {model: knn}}
  holt-winters: {space: {model: holt-winters}}
  modular: {space: {model: modular, clusters: 2, local: {model: ann, hidden: 2}, highest: {model: svr}}}
  linear: {space: {model: linear}}
