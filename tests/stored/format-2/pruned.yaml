objective: training.py:objective
searcher: random
pruner: asha
parallelism: 2
trials: 12
report: false
