# SSA-DA-SVR for monthly rain, beside DA-SVR and SSA with GWO, PSO and CS.
data: {file: "example:fulda", target: "any:rain", resample: {step: month, how: sum}}
split: {validation: 0.167, test: 0.167}     # the paper tests on the last 60 of 360 months
metric: rmse
table: [mae, rmse, nse, r2]
searcher: da
trials: 100
space:
  target:
    lags: 12
    window_share: {low: 0.05, high: 0.5}    # of the training period
    contribution: {low: 0.2, high: 0.9}
  model: svr
  C: {low: 0.1, high: 1000, log: true}
  epsilon: 0.1                              # the paper searches C and the kernel's width
  sigma: {low: 0.5, high: 30, log: true}
variants:
  SSA-DA-SVR: {}
  DA-SVR:
    space:
      target: {window_share: null, contribution: null}
  SSA-GWO-SVR: {searcher: gwo}
  SSA-PSO-SVR: {searcher: pso}
  SSA-CS-SVR: {searcher: cs}
full:                       # a window of 170 in 300 training months, and the published updates
  trials: 1000
  space.target.window_share: 0.567
  searcher.published: true
  searcher.inertia: [0.9, 0.4]
  variants.SSA-GWO-SVR.searcher.published: true
