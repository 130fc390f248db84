# An Optuna objective, unchanged: a small network on handwritten digits, with pruning.
objective: network.py:objective   # with no `space`, it is given an Optuna trial
direction: minimize
pruner:
  name: asha                      # or median, hyperband
  min_resource: 3                 # asha first judges a trial after this many epochs
schedule: steps                   # short trials do not wait for long ones; still reproducible
parallelism: 4                    # trials in flight: make it twice the number of workers
trials: 40
