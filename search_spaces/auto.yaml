# Searches the model, its inputs and their transforms, and ends with an ensemble.
ensemble: 16
model: {choices: [ann, svr, linear]}
root: {choices: [1, 2, 3]}
output_root: {choices: [1, 2, 3, 5]}
predict: {choices: [level, change]}
season: {choices: [true, false]}
climatology: {choices: [true, false]}
variables:
  lags: {low: 1, high: 7, type: int}
  antecedent: {choices: [[], [7], [3, 10, 30]]}
  window: {choices: [1, 4, 8]}                  # 1 is no SSA
  leading: {low: 1, high: 6, type: int, at_most: window}
target:
  lags: {low: 0, high: 7, type: int}

hidden: {low: 3, high: 12, type: int, when: {model: ann}}
decay: {low: 1e-4, high: 3e-2, log: true, when: {model: ann}}
restarts: {value: 4, when: {model: ann}}
keep: {value: 4, when: {model: ann}}
holdout: {value: 0, when: {model: ann}}         # the decay restrains it, so it sees all the floods
epochs: {value: 60, when: {model: ann}}
C: {low: 0.3, high: 20, log: true, when: {model: svr}}
epsilon: {low: 0.08, high: 0.5, log: true, when: {model: svr}}
sigma: {low: 5, high: 30, log: true, when: {model: svr}}
ridge: {low: 1e-5, high: 1, log: true, when: {model: linear}}

by_step:
  hour:
    variables:
      lags: {low: 1, high: 12, type: int}
      antecedent: {choices: [[], [7], [3, 10, 30], [6, 24, 96]]}
    target:
      lags: {low: 0, high: 24, type: int}
  month:
    variables:
      antecedent: {choices: [[], [3]]}
      window: {choices: [1, 4]}
    target:
      lags: {low: 0, high: 12, type: int}

start_from:                                     # a value outside the space is left to the searcher
  - &network
    model: ann
    hidden: 8
    decay: 3e-4
    root: 3
    output_root: 3
    predict: change
    season: true
    climatology: false
    target: &recent {lags: 3, antecedent: [], window: 1}
    inputs: &wetness {lags: 4, antecedent: [3, 10, 30], window: 1}
  - &climate
    model: linear
    ridge: 1e-5
    root: 1
    output_root: 1
    predict: level
    season: false
    climatology: true
    target: {lags: 0, antecedent: [], window: 1}
    inputs: {lags: 1, antecedent: [], window: 1}
  - {<<: *network, predict: level}
  - {<<: *climate, target: *recent, inputs: *wetness}
  - {<<: *network, output_root: 5, hidden: 10}
  - {<<: *network, predict: level, root: 2, output_root: 2, target: *wetness}
  - {<<: *network, root: 2}
  - {<<: *network, model: svr, C: 10, epsilon: 0.1, sigma: 6, root: 2}
  - {<<: *network, predict: level, root: 2, output_root: 1, hidden: 3, decay: 1e-2}
