"""The forecasting objective: it searches for the best model of a record, such as a river's flow.

Three words are used throughout. The *origin* of a forecast is the last time step that is known
when it is made. Its *lead* is the number of steps from there to the forecast time. A *network* is
a set of stations, each with a record.

- A search: objective.py reads the stations, problems.py makes a problem of each variant and lead,
  and evaluator.py scores the trials and tests the winner.
- Using the winners: prediction.py, evaluation.py and refits.py. Each loads them with winners.py.
- Showing the results: presenter.py.
"""
