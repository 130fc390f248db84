"""What every sampler of ours must do in a plain Optuna study."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler

from hydrotune.searchers import GaussianProcessSampler
from support import SAMPLERS

pytestmark = pytest.mark.parametrize("Sampler", SAMPLERS)


def sphere(trial, centre=(3.0, -2.0, 1.0, 4.0)):
    return sum((trial.suggest_float(f"x{i}", -5, 5) - c) ** 2 for i, c in enumerate(centre))


def branching(trial):
    loss = abs(math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 4)
    loss += abs(trial.suggest_int("n", 1, 9, step=2) - 7) / 4
    if trial.suggest_categorical("kind", ["a", "b", None]) == "b":
        return loss + (trial.suggest_float("inner", 0, 10) - 8) ** 2 / 100
    return loss + 1


def searched(sampler, objective, trials, **study_options):
    study = optuna.create_study(sampler=sampler, **study_options)
    study.optimize(objective, trials, catch=RuntimeError)
    return study


def median_best(Sampler, objective, trials=200, seeds=5):
    trials = 50 if Sampler is GaussianProcessSampler else trials  # it needs fewer, and is slower
    samplers = (Sampler(seed=seed, n_trials=trials) for seed in range(seeds))
    return np.median([searched(sampler, objective, trials).best_value for sampler in samplers])


def path(study):
    return [trial.params for trial in study.trials]


def test_it_is_far_better_than_chance(Sampler):
    chance = median_best(lambda seed, n_trials: RandomSampler(seed), sphere)
    assert median_best(Sampler, sphere) < chance / 10


def test_it_does_as_well_away_from_the_centre(Sampler):
    centred = median_best(Sampler, lambda trial: sphere(trial, (0, 0, 0, 0)), seeds=9)
    assert median_best(Sampler, sphere, seeds=9) < 10 * centred


def test_log_scales_steps_choices_and_conditions_are_all_searched(Sampler):
    study = searched(Sampler(seed=0, n_trials=300), branching, 300)
    late = [trial.params["inner"] for trial in study.trials[-60:] if "inner" in trial.params]
    assert study.best_value < 0.05
    assert np.median(np.abs(np.array(late) - 8)) < 1.5  # chance gives 3


def test_nothing_is_left_to_independent_sampling_after_the_first_trial(Sampler):
    class Spy(Sampler):
        def sample_independent(self, study, trial, *arguments):
            assert trial.number == 0
            return super().sample_independent(study, trial, *arguments)

    def edges(trial):
        step = trial.suggest_float("step", -0.3, 0.6, step=0.1)
        return (
            trial.suggest_float("log", 0.1, 7, log=True)
            - step
            - trial.suggest_int("n", 1, 9, log=True)
        )

    assert searched(Spy(seed=0), edges, 150).best_params["n"] == 9


def test_maximising_mirrors_minimising(Sampler):
    down = searched(Sampler(seed=1), sphere, 50)
    up = searched(Sampler(seed=1), lambda trial: -sphere(trial), 50, direction="maximize")
    assert path(down) == path(up) != path(searched(Sampler(seed=2), sphere, 50))


def test_a_reopened_or_unpickled_study_goes_on_unchanged(Sampler):
    straight = searched(Sampler(seed=0, n_trials=30), branching, 30)
    stored = {"storage": "sqlite:///s.db", "study_name": "s", "load_if_exists": True}
    searched(Sampler(seed=0, n_trials=30), branching, 17, **stored)
    assert path(searched(Sampler(seed=0, n_trials=30), branching, 13, **stored)) == path(straight)
    copy = pickle.loads(pickle.dumps(searched(Sampler(seed=0, n_trials=30), branching, 17)))
    copy.optimize(branching, 13)
    assert path(copy) == path(straight)


def test_one_sampler_serves_a_second_study_afresh(Sampler):
    sampler = Sampler(seed=0)
    first, second = (searched(sampler, sphere, 30, study_name="same") for _ in range(2))
    assert path(first) == path(second)


def test_failed_pruned_and_abandoned_trials_do_not_stall_it(Sampler):
    def moody(trial):
        loss = sphere(trial)
        if trial.number < 12 or trial.number % 7 == 0:
            raise RuntimeError if trial.number % 2 else optuna.TrialPruned
        return math.inf if trial.number % 11 == 0 else loss

    study = optuna.create_study(sampler=Sampler(seed=0, n_trials=300))
    study.ask()
    study.optimize(moody, 300, catch=RuntimeError)
    assert study.best_value < 0.3


def test_threads_share_it(Sampler):
    study = optuna.create_study(sampler=Sampler(seed=0, n_trials=300))
    study.optimize(sphere, 300, n_jobs=4)
    assert len({tuple(params.values()) for params in path(study)}) == 300
    assert study.best_value < 1


def test_it_learns_from_an_enqueued_trial(Sampler):
    study = optuna.create_study(sampler=Sampler(seed=0, n_trials=80))
    study.enqueue_trial({f"x{i}": 4.0 for i in range(12)})
    study.optimize(lambda trial: sphere(trial, [4] * 12), 80)
    assert min(trial.value for trial in study.trials[1:]) < 5


def test_a_small_discrete_space_is_not_spent_on_repeats(Sampler):
    def lattice(trial):
        return sum(trial.suggest_int(name, 0, 7) for name in "abc")

    study = searched(Sampler(seed=0, n_trials=100), lattice, 100)
    assert len({tuple(params.values()) for params in path(study)}) > 90


def test_a_proposal_reads_only_the_newest_trial(Sampler):
    class Counting(optuna.storages.InMemoryStorage):
        reads = 0

        def get_trial(self, trial_id):
            self.reads += 1
            return super().get_trial(trial_id)

        def get_all_trials(self, *arguments, **options):
            trials = super().get_all_trials(*arguments, **options)
            self.reads += len(trials)
            return trials

    storage, costs = Counting(), []
    study = optuna.create_study(sampler=Sampler(seed=0), storage=storage)
    for _ in range(200):
        storage.reads = 0
        study.tell(trial := study.ask(), sphere(trial))
        costs.append(storage.reads)
    assert costs[20] == costs[199]


def test_a_wrong_setting_is_refused(Sampler):
    with pytest.raises(ValueError, match="unknown setting 'size'"):
        Sampler(size=3)
