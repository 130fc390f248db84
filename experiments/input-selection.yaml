# A genetic search of an ANN's error against its inputs and hidden nodes: the Pareto front.
data: {file: "example:fulda", target: "any:flow", inputs: ["any:rain"]}
metric: [rmse, inputs, hidden]
searcher: nsga2
trials: 200
space:
  variables:
    lags: 7
    chosen_lags: {subset_of: lags}
  model: ann
  hidden: {low: 1, high: 10, type: int}
  restarts: 2
