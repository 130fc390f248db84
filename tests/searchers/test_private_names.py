"""If a private name of Optuna or cmaes has gone, a sampler falls back or says what to do."""

from types import SimpleNamespace

import cmaes
import numpy as np
import optuna
import pytest
from optuna.samplers import CmaEsSampler, TPESampler

from hydrotune.compat import portable_cma, portable_tpe
from hydrotune.compat.sampler_storage import is_same_study, set_system_attr, trial_by_number


def plane(trial):
    return trial.suggest_float("x", -5, 5) ** 2 + trial.suggest_float("y", -5, 5) ** 2


def searched(sampler):
    study = optuna.create_study(sampler=sampler)
    study.optimize(plane, 14)
    return study


def values(sampler):
    return [trial.value for trial in searched(sampler).trials]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_the_installed_libraries_have_every_name_that_portable_samplers_need():
    for sampler in (CmaEsSampler(seed=0), CmaEsSampler(seed=0, with_margin=True)):
        portable_cma.make_portable(sampler)
        assert len(values(sampler)) == 14
    sampler = TPESampler(seed=0)
    portable_tpe.make_portable(sampler)
    assert len(values(sampler)) == 14


def test_trials_are_read_through_the_public_interface_without_the_storage():
    study = searched(TPESampler(seed=0))
    public = SimpleNamespace(get_trials=study.get_trials)
    assert trial_by_number(public, 3) == trial_by_number(study, 3) == study.trials[3]
    assert is_same_study(public, public)
    assert not is_same_study(public, study)


def test_a_position_that_cannot_be_stored_is_a_clear_error():
    study = optuna.create_study()
    with pytest.raises(RuntimeError, match=r"do not work with Optuna .*_trial_id.*Upgrade"):
        set_system_attr(study, SimpleNamespace(number=0), "key", {"x": 0.5})


@pytest.mark.parametrize(
    ("attributes", "missing"),
    [({}, "_parzen_estimator_cls"), ({"_parzen_estimator_cls": object}, "_calculate_numerical")],
)
def test_tpe_is_left_as_it_is_without_its_estimator(attributes, missing):
    sampler = SimpleNamespace(**attributes)
    with pytest.warns(RuntimeWarning, match=f"different processor.*{missing}"):
        portable_tpe.make_portable(sampler)
    assert vars(sampler) == attributes


def test_tpe_leaves_kernels_as_they_are_if_their_fields_are_renamed():
    kernels = SimpleNamespace(centres=np.zeros(3))

    class Estimator:
        log_pdf = None

        def _calculate_numerical_distributions(self):
            return kernels

    sampler = SimpleNamespace(_parzen_estimator_cls=Estimator)
    portable_tpe.make_portable(sampler)
    with pytest.warns(RuntimeWarning, match="`mu`"):
        assert sampler._parzen_estimator_cls()._calculate_numerical_distributions() is kernels


def test_cmaes_is_left_as_it_is_without_its_optimiser_hook(monkeypatch):
    monkeypatch.delattr(CmaEsSampler, "_init_optimizer")
    sampler = CmaEsSampler()
    with pytest.warns(RuntimeWarning, match="_init_optimizer"):
        portable_cma.make_portable(sampler)
    assert type(sampler) is CmaEsSampler


def test_cmaes_makes_an_unchanged_optimiser_if_one_of_its_methods_has_gone(monkeypatch):
    monkeypatch.delattr(cmaes.CMA, "_eigen_decomposition")
    monkeypatch.setattr(CmaEsSampler, "_init_optimizer", lambda _: cmaes.CMA(np.zeros(2), 1.0))
    sampler = CmaEsSampler()
    portable_cma.make_portable(sampler)
    with pytest.warns(RuntimeWarning, match="_eigen_decomposition"):
        assert type(sampler._init_optimizer()) is cmaes.CMA
