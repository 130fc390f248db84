# A program that prints its scores: a training script, unchanged, with pruning and checkpoints.
# To run one trial and see each stage of it: hydrotune run EXPERIMENT --try

# No shell runs the command. {python} is hydrotune's own Python, and {seed} the trial's seed.
command: "{python} train.py --rate {rate} --momentum {momentum} --hidden {hidden} --seed {seed}"
files: [train.py]                 # each trial runs in a folder of its own, which holds these
# templates: [model/params.txt]   # in these files, {rate} or {rate:10.4f} is replaced

space:
  rate: {low: 0.001, high: 1, log: true}
  momentum: {low: 0, high: 0.95}
  hidden: {low: 2, high: 64, type: int, log: true}

metric: loss                      # train.py prints lines such as: step=3 loss=0.41
# For a program that gives its scores in another way, use one of these:
# pattern: 'RMSE is (?P<rmse>\S+)'
# results: metrics.json
# simulated: {file: out/flow.csv, column: Q}   # a calibration, which also takes the next three
# data: {file: observed.csv, target: Q}
# warm_up: 1 year
# split: {test: 1996-01-01}

pruner: asha                      # ends a program whose steps are worse than others'
searcher: auto
trials: 30
# trial_timeout: 3600             # in seconds; there is no limit by default
