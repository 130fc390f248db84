# As ssa-mann, with support vector regression for the highest cluster.
extends: ssa-mann
highest:
  model: svr
  C: {low: 0.1, high: 1000, log: true}
  epsilon: {low: 0.001, high: 0.5, log: true}
  sigma: {low: 0.5, high: 30, log: true}
