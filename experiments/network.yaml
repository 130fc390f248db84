# An Optuna objective, unchanged: a small network on handwritten digits, with pruning.
objective: network.py:objective   # with no `space`, it is given an Optuna trial
direction: minimize
pruner: asha                      # or median, hyperband
trials: 40
