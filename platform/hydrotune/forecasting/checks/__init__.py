"""Finds the readings of a record that look like faults of a gauge.

Every check is fitted to a training record, and accepts whatever that record shows to be usual. So a
dry river passes, and so does a regulated one. Each reading is judged by itself and by earlier
readings alone, so a later reading never changes the verdict.

- behaviour.py describes each variable, and what the other variables say about its changes.
- spikes.py finds sudden rises and drops.
- flat_lines.py finds a sensor that is stuck.
- readings.py joins those two with a check of the range.
- shifts.py finds a lasting shift, as from a new rating curve. Only `evaluate` uses it.
"""
