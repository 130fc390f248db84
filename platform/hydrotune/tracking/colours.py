"""Gives the searches of a comparison their searcher's colour in MLflow's charts.

MLflow otherwise picks a run's colour by a hash of its id.
"""

from collections.abc import Mapping

from mlflow import MlflowClient

COLOUR_TAG = "mlflow.runColor"
# Okabe and Ito's colours, which suit colour-blind readers, come first.
_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7f7f7f", "#6a3d9a"),
    *("#8c510a", "#b2df8a", "#e7298a", "#bcbd22", "#17becf", "#800000", "#cab2d6", "#004d40"),
)


def colour_by_searcher(
    client: MlflowClient, experiment_id: str, searchers: Mapping[str, str]
) -> None:
    """Colour runs, given as the name of the searcher for each run's id.

    A searcher keeps the colour that it has in the experiment's latest runs.
    """
    coloured = client.search_runs(
        [experiment_id], f"tags.`{COLOUR_TAG}` != '' AND params.searcher != ''"
    )
    oldest_first = reversed(coloured)
    colours = {run.data.params["searcher"]: run.data.tags[COLOUR_TAG] for run in oldest_first}
    for run_id, searcher in searchers.items():
        if searcher not in colours:
            used = list(colours.values())
            colours[searcher] = min(_COLOURS, key=used.count)
        client.set_tag(run_id, COLOUR_TAG, colours[searcher])
