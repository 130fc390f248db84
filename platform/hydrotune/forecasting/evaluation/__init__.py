"""Scoring a configuration on a record: splits, baselines, metrics and the final test."""
