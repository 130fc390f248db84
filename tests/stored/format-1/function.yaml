objective: loss.py:loss
metric: val/loss
trials: 14
report: false
space:
  x: {low: -5.0, high: 5.0}
  rate: {low: 0.0, high: 1.0, step: 0.1}
  kind: {choices: [a, bb]}
