"""Calibration: scoring a simulated series against an observed one.

A user's function or program may give a series of flows in place of a score. A *gauge* is one
observed series, with the simulated one that is compared with it. Time is cut into three periods:

- The *warm-up*, while the model's stores fill from their first guesses. It is never scored.
- The *calibration* period, whose scores the search sees.
- The *test* period, on which only the best trial is scored, after the search.

`observations` reads the observed record and adds calibration to an objective. `scoring` scores each
trial on a worker, with the series that `series` has read. `winner` tests the best trial, and
`presenter` and `plots` show the results.
"""
