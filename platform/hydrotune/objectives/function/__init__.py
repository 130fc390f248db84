"""The objective that tunes a user's own function.

The modules do three jobs:

- Running a trial: `calling` calls the function, `trial` is the Optuna trial that it may take, and
  `mlflow_capture` collects what it logs.
- Getting the function to a worker: `file` imports it from `file.py:name`, and `portable` and
  `sources` pickle it together with the user's modules.
- Noticing that it has changed, so that old scores are not reused: `fingerprint` covers its code and
  values, and `inputs` the files and libraries that its trials read. `recognition` compares both
  with what an output folder has recorded.
"""
