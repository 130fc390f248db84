# Wu and Chau: LR, ANN and MANN for daily flow, with and without SSA and rain.
data: {file: "example:fulda", target: "any:flow", inputs: ["any:rain"]}
leads: [1, 2, 3]
metric: rmse
table: [rmse, nse, pi]
searcher: {name: tpe, n_startup_trials: 6}
trials: 16
parallelism: 2              # 36 searches already fill a small cluster
space:
  variables: {lags: 5}
  restarts: 2               # for the ANN; other models pass over it
variants:
  LR:
    space: &lr {model: stepwise}
    trials: 1
  ANN:
    space: &ann
      model: ann
      hidden: {low: 1, high: 10, type: int}
  MANN:
    space: &mann
      model: modular
      clusters: 3
      local:
        model: ann
        hidden: {low: 1, high: 10, type: int}
        restarts: 2
  LR-SSA:
    space: &lr-ssa
      <<: *lr
      variables: &ssa
        window: {low: 3, high: 9, type: int}
        enumerate: linear
  ANN-SSA:
    space: &ann-ssa {<<: *ann, variables: *ssa}
  MANN-SSA:
    space: &mann-ssa {<<: *mann, variables: *ssa}
  LR-flow: {space: *lr, inputs: [], trials: 1}
  ANN-flow: {space: *ann, inputs: []}
  MANN-flow: {space: *mann, inputs: []}
  LR-SSA-flow: {space: *lr-ssa, inputs: []}
  ANN-SSA-flow: {space: *ann-ssa, inputs: []}
  MANN-SSA-flow: {space: *mann-ssa, inputs: []}
full:                       # the mean of the best 10 of 20 networks
  trials: 100
  space.restarts: 20
  variants.MANN.space.local.restarts: 20
  variants.MANN-SSA.space.local.restarts: 20
  variants.MANN-flow.space.local.restarts: 20
  variants.MANN-SSA-flow.space.local.restarts: 20
