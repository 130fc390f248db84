# Gradient-boosted trees, as scikit-learn has them, with their inputs and transforms.
# A tree predicts nothing beyond its training values, so it may learn the change in place of the level.
ensemble: 4
model: sklearn.ensemble:HistGradientBoostingRegressor
model.max_iter: {low: 100, high: 400, type: int, log: true}
model.learning_rate: {low: 0.02, high: 0.15, log: true}
model.max_leaf_nodes: {low: 4, high: 32, type: int, log: true}
model.min_samples_leaf: {low: 3, high: 40, type: int, log: true}
model.max_features: {low: 0.3, high: 1}
model.l2_regularization: {low: 0.01, high: 30, log: true}
model.early_stopping: false                     # it would hold out shuffled days
root: {choices: [1, 2, 3]}
predict: {choices: [change, level]}
season: {choices: [true, false]}
variables:
  lags: {low: 1, high: 6, type: int}
  antecedent: {choices: [[], [5, 30], [2, 7, 20, 50]]}

with_weather:                                   # where there is data.weather or data.ahead
  weather_steps: {low: 0, high: 4, type: int}
  weather_others: {choices: [none, mean, last]}
  weather_products: {choices: [true, false]}

with_gr4j:                                      # where GR4J suits the record
  gr4j_inputs: {choices: [all, none]}

by_step:
  hour:
    variables:
      lags: {low: 1, high: 12, type: int}
      antecedent: {choices: [[], [5, 30], [2, 7, 20, 50], [6, 24, 96]]}
  month:
    variables:
      antecedent: {choices: [[], [3]]}

start_from:
  - &first
    model.max_iter: 250
    model.learning_rate: 0.05
    model.max_leaf_nodes: 10
    model.min_samples_leaf: 8
    model.max_features: 0.5
    model.l2_regularization: 1
    root: 2
    predict: change
    season: true
    target: {lags: 3, antecedent: []}
    inputs: {lags: 4, antecedent: [2, 7, 20, 50]}
    with_weather: {weather_steps: 3, weather_others: mean, weather_products: true}
    gr4j_inputs: all
  - {<<: *first, root: 3, model.max_leaf_nodes: 6}
  - {<<: *first, predict: level, gr4j_inputs: none}
