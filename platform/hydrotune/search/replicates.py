"""Scores a noisy objective by several runs of each configuration: `repeats` and `retest`.

One run of a configuration, with a seed of its own, is a *replicate*. With `repeats: 3`, a trial's
result is the mean of its replicates 0, 1 and 2. A retest gives each of the best trials further
replicates, numbered from there on, and picks the winner by those alone.

This has nothing to do with `repeat_of`, which marks a configuration that was proposed twice.
"""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from hydrotune.search.ranking import as_minimised, ranked
from hydrotune.search.space.space import configuration_key
from hydrotune.search.trial import Journalled, Trial, TrialResult


def combined(results: Sequence[TrialResult], goals: Sequence[str]) -> TrialResult:
    """Return a trial's result from those of its replicates.

    The trial fails if any replicate failed. Otherwise it is pruned, or breaks a constraint, if any
    replicate did. Its seed, its attributes and its host are those of the first.
    """
    failed = next((result for result in results if result.error), None)
    duration = sum(result.duration for result in results)
    end = max(result.started + result.duration for result in results)
    result = replace(
        results[0],
        metrics=_means([result.metrics for result in results]),
        values=None,
        error=failed.error if failed else None,
        traceback=failed.traceback if failed else None,
        is_not_finite=bool(failed and failed.is_not_finite),
        out_of_memory=any(result.out_of_memory for result in results),
        pruned=not failed and any(result.pruned for result in results),
        stopped=not failed and any(result.stopped for result in results),
        curve=list(_means([dict(result.curve) for result in results]).items()),
        system_attrs=_system_attributes(results),
        breaks_constraint=any(result.breaks_constraint for result in results),
        remarks=list(dict.fromkeys(remark for result in results for remark in result.remarks)),
        # Each replicate's own curves go to MLflow from its own result.
        mlflow_values={k: v for k, v in results[0].mlflow_values.items() if k != "metrics"},
        journalled=Journalled(),
        started=end - duration,  # so that Optuna's tools show the time of all the replicates
        duration=duration,
    ).scored(goals)
    if not result.values:
        return result
    return replace(result, standard_error=_standard_error([r.metrics[goals[0]] for r in results]))


@dataclass(frozen=True)
class RetestedTrial:
    """One of the best trials, as its retest found it.

    Attributes:
        number: The trial's number.
        search_value: The score by which the search ranked it. It is probably too good.
        values: The score of each new run that succeeded.
        failed: How many of the new runs failed, or broke a constraint.
        mean, standard_error: The mean of `values`, and its standard error, if there are two.
    """

    number: int
    search_value: float
    values: list[float]
    failed: int
    mean: float | None
    standard_error: float | None


@dataclass(frozen=True)
class Retest:
    """Which trials are run again when a search ends, and how often.

    Attributes:
        best: How many of the best trials are.
        repeats: How many new runs each gets.
        first_replicate: The number of the first new run, which is the search's own `repeats`.
    """

    best: int
    repeats: int
    first_replicate: int

    @property
    def replicates(self) -> range:
        return range(self.first_replicate, self.first_replicate + self.repeats)

    def candidates(self, trials: Iterable[Trial], goals: Mapping[str, str]) -> list[Trial]:
        """Return the best trials that have different configurations."""
        by_configuration: dict[object, Trial] = {}
        for trial in ranked(trials, goals):
            if len(by_configuration) < self.best:
                by_configuration.setdefault(configuration_key(trial.params), trial)
        return list(by_configuration.values())

    def outcome(self, trials: Iterable[Trial], goals: Mapping[str, str]) -> list[RetestedTrial]:
        """Return the candidates, the winner first, or nothing if the retest has not ended.

        A candidate with fewer failed runs comes first, whatever its mean.
        """
        candidates = self.candidates(trials, goals)
        if any(n not in trial.replicates for trial in candidates for n in self.replicates):
            return []
        direction = next(iter(goals.values()))

        def rank(trial: RetestedTrial) -> tuple[float, ...]:
            if trial.mean is None:
                return trial.failed, math.inf
            return trial.failed, *as_minimised([trial.mean], [direction])

        return sorted(map(self._retested, candidates), key=rank)

    def _retested(self, trial: Trial) -> RetestedTrial:
        assert trial.result and trial.result.values
        scores = (trial.replicates[n].feasible_values for n in self.replicates)
        values = [score[0] for score in scores if score]
        has_mean = len(values) > 1
        return RetestedTrial(
            number=trial.number,
            search_value=trial.result.values[0],
            values=values,
            failed=self.repeats - len(values),
            mean=mean(values) if has_mean else None,
            standard_error=_standard_error(values) if has_mean else None,
        )


def mean(values: Sequence[float]) -> float:
    if all(map(math.isfinite, values)):
        return statistics.mean(values)
    return sum(values) / len(values)  # a reported value may be NaN or infinite


def _standard_error(values: Sequence[float]) -> float:
    return statistics.stdev(values) / math.sqrt(len(values))


def _means(mappings: Sequence[Mapping]) -> dict:
    """Return the mean for each key that all the mappings have."""
    shared = [key for key in mappings[0] if all(key in mapping for mapping in mappings)]
    return {key: mean([mapping[key] for mapping in mappings]) for key in shared}


def _system_attributes(results: Sequence[TrialResult]) -> dict:
    """Return the pruner's notes on the shortest curve, and each constraint's worst value."""
    attributes = dict(min(results, key=lambda result: len(result.curve)).system_attrs)
    for result in results:
        for key, value in result.system_attrs.items():
            if key.startswith("constraints:"):
                attributes[key] = max(value, attributes.get(key, value))
    return attributes
