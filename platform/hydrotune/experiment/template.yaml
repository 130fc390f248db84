# A hydrotune experiment. Edit it, then: hydrotune run THIS_FILE

name: my-river              # also the experiment's name in MLflow

data:
  file: example:fulda       # your record, relative to this file; `hydrotune inspect FILE` shows it
  target: any:flow          # a column's name; any:flow and any:rain find one by its name
  inputs: [any:rain]        # columns to use besides the target's own past
  # weather: forecasts.csv  # archived forecasts: issued, valid, and a column for each variable
  # timezone: Europe/Berlin # or UTC+9: the zone of hourly times, if the file does not say
  # cumulative: [rain]      # columns that hold a running total
  # period: [1981-01-01, 2000-12-31]

split:                      # the date at which each begins, or its share of the record
  validation: 0.25          # chooses among trials
  test: 0.25                # met by the winner alone
leads: [1]                  # time steps ahead; one search for each
# quantiles: [0.1, 0.5, 0.9]
# thresholds: [60]          # the chance of exceeding each
metric: nse                 # or rmse, mae, kge, pi, nmse, r, r2, pbias

space:
  extends: ssa-svr          # `hydrotune list` names the others
  # C: {low: 1, high: 100, log: true}            # replace one of its parameters
  # target:
  #   lags: {low: 1, high: 20, type: int}        # or one of a variable's

searcher: auto              # or tpe, gp, pso and others
trials: 50                  # raise it later, and the search goes on where it ended
seed: 0
progress_timeout: 600       # the seconds after which a trial counts as hung

# To tune a function of your own: hydrotune init --function
# To tune or calibrate a program: hydrotune init --command
