"""Takes an experiment to a finished output folder.

plan.py turns the experiment into searches, and runner.py runs them. While they run, recorder.py
stores their trials. After the last one, finishing.py writes the tables, the summary and the report.

A *run* is one execution of a command, with all of its searches. Repeating the command is a new run,
which resumes the same output folder.
"""
