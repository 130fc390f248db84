"""Builds links into MLflow's UI, relative to its root. This module does not import MLflow."""

VIEWS = ("searches", "trials")
"""The names of the views that views.py saves in each experiment."""


def runs_link(experiment_id: str) -> str:
    """Return the link to an experiment's table of runs."""
    return f"#/experiments/{experiment_id}/runs?workflowType=machine_learning"


def view_link(experiment_id: str, view: str) -> str:
    """Return the link to one of an experiment's saved `VIEWS`."""
    return f"{runs_link(experiment_id)}&viewStateShareKey=hydrotune-{view}"
