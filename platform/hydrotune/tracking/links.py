"""Builds links into MLflow's UI, relative to its root. This module does not import MLflow."""

from urllib.parse import quote, urlencode

VIEWS = ("searches", "trials")
"""The names of the views that views.py saves in each experiment."""


def runs_link(experiment_id: str) -> str:
    """Return the link to an experiment's table of runs."""
    return f"#/experiments/{experiment_id}/runs?workflowType=machine_learning"


def view_link(experiment_id: str, view: str) -> str:
    """Return the link to a saved view of an experiment, such as one of `VIEWS`."""
    return f"{runs_link(experiment_id)}&viewStateShareKey=hydrotune-{view}"


def filter_link(experiment_id: str, run_filter: str, *, order_by: str, ascending: bool) -> str:
    """Return the link to an experiment's table, with only the runs that pass a filter."""
    query = {
        "searchFilter": run_filter,
        "orderByKey": order_by,
        "orderByAsc": "true" if ascending else "false",
    }
    return f"{runs_link(experiment_id)}&{urlencode(query, quote_via=quote)}"


def run_link(experiment_id: str, run_id: str) -> str:
    """Return the link to a run's page."""
    return f"#/experiments/{experiment_id}/runs/{run_id}?workflowType=machine_learning"
