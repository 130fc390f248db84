# A function with a space: calibrating a soil store and a linear reservoir on the Fulda.
objective: reservoir.py:efficiency
direction: maximize
space:
  capacity: {low: 10, high: 500, log: true}
  evaporation: {low: 0.5, high: 6}
  recession: {low: 0.5, high: 0.99}
searcher: cmaes
trials: 200
patience: 60
