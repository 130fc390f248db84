objective: loss.py:loss
metric: nse
searcher: ga
trials: 14
report: false
space:
  x: {low: -5.0, high: 5.0}
  kind: {choices: [a, bb]}
