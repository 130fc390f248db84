# Hong and Pai: SVR with annealing, Holt-Winters and an Elman network for hourly storm rain.
data: {file: "example:schwingbach", target: "any:rain"}
split:
  events: {dry_steps: 24, largest: 18}
  validation: 0.333
  test: 0.333
metric: nmse
table: [nmse, nse, r]
searcher: sa
trials: 60
variants:
  SVRSA:
    refit: {every: 24, window: 500}
    space:
      target:
        lags: {low: 1, high: 12, type: int}
      model: svr
      C: {low: 0.1, high: 100, log: true}
      epsilon: {low: 0.01, high: 1, log: true}
      sigma: {low: 0.5, high: 30, log: true}
  HW: {space: holt-winters}
  SHW: {space: holt-winters-seasonal}
  Elman: {space: elman}
full:                       # refit every hour on 129 samples; 300 moves at each temperature
  trials: 3000
  variants.SVRSA.refit: {every: 1, window: 129}
  searcher.moves_per_dimension: 100
