"""Access to an Optuna study's storage for hydrotune's samplers, through private names.

Optuna has no public way to read one trial of a study, or to attach a sampler's data to a trial.
"""

import optuna
from optuna import Study
from optuna.trial import FrozenTrial


def trial_by_number(study: Study, number: int) -> FrozenTrial:
    """Return one trial without reading the others, so that the cost does not grow with the study.

    If Optuna's private names have gone, this reads all the trials instead, which is only slower.
    """
    try:
        storage, study_id = study._storage, study._study_id
    except AttributeError:
        return study.get_trials(deepcopy=False)[number]
    return storage.get_trial(storage.get_trial_id_from_study_id_trial_number(study_id, number))


def is_same_study(one: Study, other: Study) -> bool:
    """Return whether two `Study` objects are views of the same stored study.

    If Optuna's private names have gone, only an object is the same as itself. A sampler then
    reads a study again more often than it needs to.
    """
    try:
        return one._storage is other._storage and one._study_id == other._study_id
    except AttributeError:
        return one is other


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: dict[str, float]) -> None:
    """Store a sampler's data in the `system_attrs` of a running trial.

    Raises:
        RuntimeError: Optuna's private names have gone. There is no fallback, because a sampler
            would propose different trials without its data.
    """
    try:
        storage, trial_id = study._storage, trial._trial_id
    except AttributeError as error:
        raise RuntimeError(
            f"hydrotune's metaheuristics do not work with Optuna {optuna.__version__} ({error}). "
            "Upgrade hydrotune, install an earlier Optuna, or choose another searcher."
        ) from None
    storage.set_trial_system_attr(trial_id, key, value)
