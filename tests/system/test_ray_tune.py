import pytest

from hydrotune.executors.ray_session import ray_session
from support import SAMPLERS

pytestmark = pytest.mark.system


def test_the_samplers_work_inside_ray_tune(tmp_path):
    with ray_session(None, 2):
        from ray import tune
        from ray.tune.search.optuna import OptunaSearch

        for Sampler in SAMPLERS:
            search = OptunaSearch(sampler=Sampler(seed=0, n_trials=16))
            results = tune.Tuner(
                lambda config: {"loss": (config["x"] - 1) ** 2},
                param_space={"x": tune.uniform(-5, 5), "c": tune.loguniform(0.1, 10)},
                tune_config=tune.TuneConfig(
                    metric="loss", mode="min", search_alg=search, num_samples=16, reuse_actors=True
                ),
                run_config=tune.RunConfig(storage_path=str(tmp_path), verbose=0),
            ).fit()
            assert (len(results), results.num_errors) == (16, 0)
            search.save("searcher.pickle")
            search.restore("searcher.pickle")
            assert -5 <= search.suggest("next")["x"] <= 5
