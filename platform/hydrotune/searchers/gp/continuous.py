"""The Gaussian process's choice of the next point under its setting `continuous`.

This choice suits a smooth score of several numbers, as in the calibration of a model. Unlike
`proposal`, it models the losses and not their ranks, uses a kernel that can follow a ridge, and
refines its best candidates. A *loss* is a trial's value, negated if the study maximises.
"""

import math
from collections.abc import Callable

import numpy as np

from hydrotune.searchers.gp.axes import ParameterAxes
from hydrotune.searchers.gp.history import TrialHistory
from hydrotune.searchers.gp.process import Posterior
from hydrotune.searchers.gp.proposal import (
    best_new_candidate,
    expected_improvement,
    modelled_rows,
    neighbours,
    pending_points,
)
from hydrotune.searchers.gp.rotated_process import RotatedKernel

_MAX_TRIALS_FOR_KERNEL_FIT = 100
_FAILURE_NOISE = 0.1
"""The extra variance of a failed trial, whose failure may have nothing to do with its point."""
_OFFSET_QUANTILE = 0.75
"""Losses up to about this quantile keep their proportions, and worse ones are compressed."""
_MAX_LOSS_RATIO = 3
"""A loss counts as at most this many times as far from the best as the next better loss is."""
_PRIOR_MEAN = 1
"""Far from all trials, a loss is expected to be this many standard deviations above the mean."""
_REACH = 0.6
"""The share of the way from the best trial to each bound that a proposal may go."""

_N_PARENTS = 5
_N_RANDOM_CANDIDATES = 50
_N_NEIGHBOURS = 150
_N_REFINEMENTS = 3
_N_CANDIDATES_PER_REFINEMENT = 80


def suits(history: TrialHistory) -> bool:
    """Return whether the trials so far allow `propose`.

    Every trial must have every parameter, and no parameter may be an unordered choice. No trial may
    be pruned, because its value cannot be compared with the others. Three losses must differ.
    """
    if history.axes.unordered.any() or np.isnan(history.points).any() or history.has_pruned:
        return False
    losses = history.losses[modelled_rows(history)]
    return len(np.unique(losses[np.isfinite(losses)])) > 2


def propose(history: TrialHistory, rng: np.random.Generator, should_round: bool) -> np.ndarray:
    """Return the next point to try. It is a new point, if any candidate is.

    Args:
        history: The study's trials.
        rng: The random numbers of this proposal.
        should_round: Whether to ignore differences as small as rounding errors.
    """
    kept = modelled_rows(history)
    X = history.points[kept]
    y = compressed(history.losses[kept])
    y = (y - y.mean()) / y.std() - _PRIOR_MEAN
    extra_noise = _FAILURE_NOISE * history.failed[kept]
    rows = np.sort(rng.permutation(len(y))[:_MAX_TRIALS_FOR_KERNEL_FIT])
    kernel = RotatedKernel.fit_rotated(
        X[rows], y[rows], extra_noise[rows], should_round=should_round
    )
    pending = np.nan_to_num(pending_points(history))  # a running trial may lack some values yet
    posterior = Posterior(kernel, X, y, pending=pending, extra_noise=extra_noise)

    # A running trial is assumed to get its predicted loss. Otherwise every trial in flight would go
    # to the one place where the process predicts an improvement.
    to_beat = posterior.fitted.min()
    if len(pending):
        to_beat = min(to_beat, posterior.predict(pending)[0].min())

    def improvement_at(points: np.ndarray) -> np.ndarray:
        mean, deviation = posterior.predict(points)
        deviation = deviation * posterior.likeliest_deviation
        return expected_improvement(mean, deviation, to_beat, should_round=should_round)

    parents = X[np.argsort(history.losses[kept], kind="stable")[:_N_PARENTS]]
    candidates, improvement = _refined_candidates(improvement_at, parents, history.axes, rng)
    return candidates[best_new_candidate(candidates, improvement, history, pending)]


def compressed(losses: np.ndarray) -> np.ndarray:
    """Return the losses in the same order of merit, with the bad ones drawn closer together.

    A smooth minimum keeps its shape, which ranks would turn into a spike. The unit of the losses
    does not matter, and neither does the size of a penalty such as 1e9. An infinite loss counts as
    the nearest finite one.
    """
    finite = losses[np.isfinite(losses)]
    halves = np.clip(losses, finite.min(), finite.max()) / 2  # their differences cannot overflow
    distinct, position = np.unique(halves, return_inverse=True)
    log_ratios = np.diff(np.log(distinct[1:] - distinct[0]))
    # The best few losses may be almost equal by chance, so their ratios say nothing of outliers.
    limits = np.where(np.arange(len(log_ratios)) < 2, math.log(100), math.log(_MAX_LOSS_RATIO))
    log_excess = np.append(0, np.cumsum(np.minimum(log_ratios, limits)))
    excess = np.append(0, np.exp(log_excess))[position]
    offset = np.quantile(excess[excess > 0], _OFFSET_QUANTILE)
    return np.log1p(excess / offset)


def _refined_candidates(
    improvement_at: Callable[[np.ndarray], np.ndarray],
    parents: np.ndarray,
    axes: ParameterAxes,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return candidates and their expected improvements. `parents` are the best trials' points.

    The process is least certain at the bounds, so it would spend many trials there. The candidates
    therefore stop short of the bounds, and a search reaches one only in several improving steps.
    """
    low = parents[0] - _REACH * (parents[0] + 1)
    high = parents[0] + _REACH * (1 - parents[0])
    random_points = rng.uniform(low, high, (_N_RANDOM_CANDIDATES, len(low)))
    near_parents = neighbours(parents, axes, rng)[:_N_NEIGHBOURS]
    candidates = axes.snapped(np.clip(np.vstack([random_points, near_parents]), low, high))
    improvement = improvement_at(candidates)

    shape = (_N_CANDIDATES_PER_REFINEMENT, len(low))
    for _ in range(_N_REFINEMENTS):
        leaders = candidates[np.argsort(-improvement, kind="stable")[:_N_PARENTS]]
        starts = leaders[rng.integers(len(leaders), size=shape[0])]
        step_sizes = (high - low) * 10 ** rng.uniform(-2, -0.6, (shape[0], 1))
        is_moved = rng.random(shape) < 0.5
        moved = starts + is_moved * step_sizes * rng.normal(size=shape)
        moved = axes.snapped(np.clip(moved, low, high))
        candidates = np.vstack([candidates, moved])
        improvement = np.append(improvement, improvement_at(moved))
    return candidates, improvement
