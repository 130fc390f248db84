"""The search engine, which knows nothing of what is being optimised.

A trial takes this path:

1. `SearchState` (state.py) asks the `Proposer` for parameters, and makes a `TrialRequest`.
2. The `Coordinator` (coordinator.py) hands the request to an executor, which runs the objective.
3. The objective returns a `TrialResult` (trial.py), which the `SearchState` scores.
4. The state sends a `TrialFinished` event (events.py), whose lines go into the journal.
"""
