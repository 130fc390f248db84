"""Links into MLflow's UI, relative to its root."""

VIEWS = ("searches", "trials")


def runs_link(experiment_id: str) -> str:
    return f"#/experiments/{experiment_id}/runs?workflowType=machine_learning"


def view_link(experiment_id: str, view: str) -> str:
    return f"{runs_link(experiment_id)}&viewStateShareKey=hydrotune-{view}"
