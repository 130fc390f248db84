"""Orders trials from best to worst."""

from collections.abc import Iterable, Mapping, Sequence

from hydrotune.search.trial import Trial


def as_minimised(values: Sequence[float], directions: Iterable[str]) -> tuple[float, ...]:
    """Return the values with their signs set so that lower is better."""
    return tuple(
        -value if direction == "maximize" else value
        for value, direction in zip(values, directions, strict=True)
    )


def ranked(trials: Iterable[Trial], goals: Mapping[str, str]) -> list[Trial]:
    """Return the trials that succeeded and break no constraint, best first.

    `goals` has the direction of each optimised metric. The first metric decides, and the others
    break ties. Of two trials with equal values, the earlier one comes first. A trial that only
    repeats an earlier one's configuration is left out.
    """
    candidates = [
        trial
        for trial in trials
        if trial.result and trial.result.feasible_values and trial.result.repeat_of is None
    ]
    return sorted(candidates, key=lambda trial: (_losses(trial, goals), trial.number))


def pareto_front(trials: Iterable[Trial], goals: Mapping[str, str]) -> list[Trial]:
    """Return the trials that no other trial dominates, sorted by the first metric, best first.

    Of several trials with equal values, only the earliest is returned.
    """
    front: dict[tuple[float, ...], Trial] = {}
    # In ranked order, only a trial that came before can be as good as the present one.
    for trial in ranked(trials, goals):
        losses = _losses(trial, goals)
        if not any(is_as_good(other, losses) for other in front):
            front[losses] = trial
    return list(front.values())


def _losses(trial: Trial, goals: Mapping[str, str]) -> tuple[float, ...]:
    assert trial.result and trial.result.values
    return as_minimised(trial.result.values, goals.values())


def is_as_good(losses: Sequence[float], other_losses: Sequence[float]) -> bool:
    return all(loss <= other for loss, other in zip(losses, other_losses, strict=True))
