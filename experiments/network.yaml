# An Optuna objective, unchanged: a small network on handwritten digits, with pruning.
objective: network.py:objective   # with no `space`, it is given an Optuna trial
direction: minimize
pruner: asha                      # or median, hyperband
schedule: steps                   # short trials do not wait for long ones; still reproducible
trials: 40
