"""Scores forecasts of a record, during a search and at its end.

- splits.py and events.py divide the record into training, validation and test periods.
- task.py scores one trial on the validation period, with the metrics in metrics.py.
- final_evaluation.py scores the best trials on the test period, beside the baselines.py forecasts.
- skill.py, calibration.py and floods.py look more closely at those test forecasts.
"""
