# A neural network for each fuzzy cluster of SSA-filtered inputs.
extends: ssa-linear
model: modular
clusters: {low: 2, high: 4, type: int}
fuzziness: {low: 1.3, high: 3.0}
routing: {choices: [hard, soft]}
local:                      # searched separately for each cluster
  model: ann
  hidden: {low: 1, high: 8, type: int}
  restarts: 3
