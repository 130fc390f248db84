"""`searcher: auto`."""

from hydrotune.search.space.space import Space

_MOST_DIMENSIONS, _MOST_IN_FLIGHT, _MOST_TRIALS = 60, 64, 2000


def choose(space: Space, goals: int, trials: int, in_flight: int | None) -> tuple[str, str]:
    """A searcher, and why. `in_flight` is None where the cluster decides it."""
    if goals > 1:
        return (
            ("nsga2", "several metrics and many trials")
            if trials > _MOST_TRIALS
            else ("tpe", "several metrics")
        )
    if trials > _MOST_TRIALS:
        return "pso", f"over {_MOST_TRIALS:,} trials, as its proposals stay cheap"
    if len(space.distributions) > _MOST_DIMENSIONS:
        return "tpe", f"over {_MOST_DIMENSIONS} dimensions"
    if (in_flight or 0) > _MOST_IN_FLIGHT:
        return "tpe", f"over {_MOST_IN_FLIGHT} trials in flight"
    return "gp", f"one metric and up to {_MOST_TRIALS:,} trials"
