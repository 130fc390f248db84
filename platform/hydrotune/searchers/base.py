"""The base class of hydrotune's Optuna samplers."""

import secrets
import threading
from typing import Any

from optuna import Study
from optuna.samplers import BaseSampler


class SingleObjectiveSampler(BaseSampler):
    """This sampler has a seed and a lock for its state, and can be pickled despite the lock.

    An output folder identifies a sampler instance by a digest of its attributes. Adding or
    renaming an attribute, here or in a subclass, would stop earlier searches from resuming.
    """

    def __init__(self, seed: int | None) -> None:
        self._seed = secrets.randbits(32) if seed is None else seed % 2**64
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _require_one_objective(self, study: Study) -> None:
        if len(study.directions) > 1:
            raise ValueError(
                "If the study is being used for multi-objective optimization, "
                f"{type(self).__name__} cannot be used. Use Optuna's NSGAIISampler or TPESampler."
            )
