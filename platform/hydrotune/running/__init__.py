"""Takes an experiment to a finished output folder.

plan.py turns the experiment into searches, and runner.py runs them. While they run, recorder.py
stores their trials. After the last one, finishing.py writes the tables, the summary and the report.
"""
