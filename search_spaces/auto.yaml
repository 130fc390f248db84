# Searches the model, its inputs and their transforms, and ends with an ensemble.
ensemble: 16
model: {choices: [ann, svr, linear]}
root: {choices: [1, 2, 3]}
output_root: {choices: [1, 2, 3]}
predict: {choices: [level, change]}
season: {choices: [true, false]}
climatology: {choices: [true, false]}
variables:
  lags: {low: 1, high: 6, type: int}
  antecedent: {choices: [[], [5, 30], [2, 7, 20, 50]]}
  window: {choices: [1, 4]}                     # 1 is no SSA
  leading: {low: 1, high: 4, type: int, at_most: window}
target:
  lags: {low: 0, high: 6, type: int}

hidden: {low: 4, high: 12, type: int, when: {model: ann}}
activation: {choices: [tanh, ramp], when: {model: ann}}
decay: {low: 1e-4, high: 1e-2, log: true, when: {model: ann}}
shortcut: {value: true, when: {model: ann}}     # without it, no flood exceeds those of training
restarts: {value: 4, when: {model: ann}}
keep: {value: 4, when: {model: ann}}
holdout: {value: 0, when: {model: ann}}         # the decay restrains it, so it sees all the floods
epochs: {value: 25, when: {model: ann}}
C: {low: 0.3, high: 20, log: true, when: {model: svr}}
epsilon: {low: 0.08, high: 0.5, log: true, when: {model: svr}}
sigma: {low: 6, high: 30, log: true, when: {model: svr}}
ridge: {low: 1e-5, high: 1, log: true, when: {model: linear}}

with_weather:                                   # where there is data.weather or data.ahead
  weather_steps: {low: 0, high: 4, type: int}
  weather_root: {choices: [1, 1.5, 2]}
  weather_others: {choices: [none, mean, last]}
  weather_products: {choices: [true, false]}
  weather_past: {choices: [true, false]}

by_step:
  hour:
    variables:
      lags: {low: 1, high: 12, type: int}
      antecedent: {choices: [[], [5, 30], [2, 7, 20, 50], [6, 24, 96]]}
    target:
      lags: {low: 0, high: 24, type: int}
  month:
    variables:
      antecedent: {choices: [[], [3]]}
    target:
      lags: {low: 0, high: 12, type: int}

start_from:                                     # a value outside the space is left to the searcher
  - &tanh
    model: ann
    hidden: 8
    activation: tanh
    decay: 3e-4
    root: 2
    output_root: 2
    predict: level
    season: true
    climatology: false
    target: &recent {lags: 3, antecedent: [], window: 1}
    inputs: &wetness {lags: 4, antecedent: [2, 7, 20, 50], window: 1}
    with_weather: &sky
      {weather_steps: 3, weather_root: 1.5, weather_others: mean, weather_products: true, weather_past: true}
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
    with_weather: {<<: *sky, weather_root: 1}
  - &ramp {<<: *tanh, activation: ramp, decay: 5e-4, root: 3, output_root: 3, predict: change}
  - {<<: *climate, target: *recent, inputs: *wetness}
  - {<<: *tanh, root: 3, output_root: 3, predict: change}
  - {<<: *ramp, root: 2, predict: level, target: &slow {lags: 4, antecedent: [5, 30], window: 1}}
  - {<<: *tanh, output_root: 3, hidden: 10, target: *slow}
  - {<<: *ramp, output_root: 2, decay: 2e-3}
  - {<<: *tanh, model: svr, C: 10, epsilon: 0.1, sigma: 8}
  - {<<: *tanh, output_root: 1, hidden: 4, decay: 5e-3}

# A daily record of flow with rain as an input. Most trials then also get the stores and the forecasts of GR4J.
with_gr4j:
  model: {choices: [ann, svr, linear, gr4j]}
  gr4j_inputs: {choices: [none, flow, stores, all]}
  decay: {low: 2e-4, high: 2e-2, log: true, when: {model: ann}}
  restarts: {value: 3, when: {model: ann}}
  keep: {value: 3, when: {model: ann}}
  start_from:                                   # these differ widely, so that the ensemble has more than near copies
    - &hybrid
      model: ann
      gr4j_inputs: all
      hidden: 8
      activation: tanh
      decay: 2e-3
      root: 2
      output_root: 2
      predict: level
      season: true
      climatology: false
      target: *recent
      inputs: &brief {lags: 3, antecedent: [], window: 1}
      with_weather: *sky
    - &plain {<<: *hybrid, model: linear, ridge: 1e-3, inputs: &damp {lags: 2, antecedent: [5, 30], window: 1}}
    - &rising {<<: *hybrid, activation: ramp}
    - &change {<<: *hybrid, root: 3, output_root: 3, predict: change}
    - {<<: *tanh, gr4j_inputs: none, decay: 5e-4, inputs: *damp}
    - {<<: *rising, root: 3, inputs: *damp}
    - {<<: *hybrid, decay: 6e-3, hidden: 6, inputs: *wetness}
    - {<<: *rising, root: 3, output_root: 3, predict: change, decay: 5e-4}
    - {<<: *hybrid, model: gr4j}
    - {<<: *hybrid, gr4j_inputs: stores, decay: 5e-4, target: *slow}
    - {<<: *hybrid, model: svr, C: 5, epsilon: 0.1, sigma: 7}
    - {<<: *rising, predict: change, decay: 1e-3, hidden: 12}
    - {<<: *hybrid, output_root: 1, hidden: 4, decay: 5e-3}
    - {<<: *change, root: 2, gr4j_inputs: flow, decay: 1e-3, inputs: *damp}
    - {<<: *rising, output_root: 3, decay: 4e-3, target: *slow}
    - {<<: *hybrid, root: 3, decay: 1e-3, hidden: 12, season: false}
    - {<<: *plain, root: 1, output_root: 1, inputs: *brief}
    - {<<: *ramp, gr4j_inputs: none, inputs: *brief}
    - {<<: *change, activation: ramp, output_root: 2, gr4j_inputs: stores, hidden: 6}
    - {<<: *hybrid, output_root: 3, decay: 1e-3, climatology: true, season: false}
    - {<<: *rising, output_root: 1, root: 1, decay: 3e-3, hidden: 6}
    - {<<: *change, root: 2, output_root: 2, decay: 4e-3, inputs: *wetness}
    - {<<: *rising, root: 3, output_root: 3, decay: 3e-3, inputs: *damp}
    - {<<: *change, root: 2, activation: ramp, decay: 1e-3, target: *slow}
