# A program that reads a parameter file and writes a series: a bucket model, calibrated on the Fulda.
command: "{python} bucket/model.py bucket/parameters.txt"
files: [bucket/]
templates: [bucket/parameters.txt]
simulated: {file: flow.csv, column: Q}
data: {file: "example:fulda", target: Q}
warm_up: 1 year
split: {test: 1986-01-01}
metric: nse                       # or kge, rmse and others; a list gives a Pareto front
space:
  capacity: {low: 20, high: 1000, log: true}
  evaporation: {low: 0.5, high: 8}
  melt: {low: 0.5, high: 10}
  quick_share: {low: 0.1, high: 1}
  quick_days: {low: 1, high: 10, log: true}
  slow_days: {low: 10, high: 300, log: true}
searcher: auto
trials: 100
