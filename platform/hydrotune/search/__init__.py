"""The search engine, which knows nothing of what is being optimised.

A trial takes this path:

1. `SearchState` (state.py) asks the `Proposer` for parameters, and makes a `TrialRequest`.
2. The `Coordinator` (coordinator.py) hands the request to an executor, which runs the objective.
3. While it runs, the trial sends its reports and checkpoints to the driver (trial_stream.py).
4. The objective returns a `TrialResult` (trial.py), which the `SearchState` scores.
5. The state sends a `TrialFinished` event (events.py), whose lines go into the journal.

These words are used throughout:

- The *journal* is the file that holds every trial of an output folder (journal.py).
- The *driver* is the loop, in the user's process, that runs all of a command's searches and alone
  records their events (driver.py).
- A *coordinator* proposes the trials of some searches and collects their results. The driver has
  one, and on a large cluster more run in other processes.
- A *searcher* is the user's choice of Optuna sampler. To *tell* it a trial is to give it the
  trial's result. A trial is *in flight* from when it is proposed until it is told.
- A *goal* is a metric that is optimised, with its direction.
- A *define-by-run* objective chooses its parameters while it runs, with `trial.suggest_*`. Any
  other has a *declared* space.
- A *point* is what a sampler proposes, and *params* are what the objective receives
  (space/parameters.py).
"""
