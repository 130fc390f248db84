# Chau and Wu (2010): ANN, ANN-SSA and ANN-SVR-SSA for daily rain.
data: {file: "example:fulda", target: "any:rain"}
leads: [1, 2, 3]
metric: rmse
table: [rmse, nse]
searcher: {name: ga, two_step: true}
trials: 40
parallelism: 4              # nine searches already fill a small machine
space:
  target: {lags: 7}
  model: ann
  hidden: {low: 1, high: 10, type: int}
  restarts: 2
variants:
  ANN: {}
  ANN-SSA:
    space:
      target: &ssa
        window: {low: 3, high: 10, type: int}
        correlated: {low: 1, high: 6, type: int, at_most: window}
  ANN-SVR-SSA:
    space:
      target: *ssa
      model: modular
      hidden: null
      restarts: null
      clusters: 3
      local:
        model: ann
        hidden: {low: 1, high: 10, type: int}
        restarts: 2
      highest:
        model: svr
        C: {low: 0.1, high: 1000, log: true}
        epsilon: {low: 0.001, high: 0.5, log: true}
        sigma: {low: 0.5, high: 30, log: true}
full:                       # the mean of the best 10 of 20 networks
  trials: 300
  space.restarts: 20
  variants.ANN-SVR-SSA.space.local.restarts: 20
