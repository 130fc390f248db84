"""The peer: Ray Tune with OptunaSearch, MLflowLoggerCallback and actor reuse, on scikit-learn.

Usage: peer_stack.py EXPERIMENT TRIALS. It leaves its best value in peer_best.txt.
It is given hydrotune's own features, space, SVR prediction and quicker start of Ray, so that only
the platform and the SVR solver differ.
"""

import os
import sys
from pathlib import Path

from hydrotune.executors.lazy_pickle import loaded_value
from hydrotune.executors.ray_session import ray_session
from hydrotune.experiment.loading import load
from hydrotune.running.plan import make_plan
from hydrotune.search.trial import TrialRequest

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
[(_, search)] = make_plan(load(sys.argv[1], {})).searches
[(metric, direction)] = search.goals.items()


def fit_by_scikit_learn(model, X, y):
    from sklearn.svm import SVR

    fitted = SVR(C=model.C, epsilon=model.epsilon, gamma=0.5 / model.sigma**2).fit(X, y)
    model.support_vectors_, model.dual_coef_ = fitted.support_vectors_, fitted.dual_coef_[0]
    model.intercept_ = fitted.intercept_[0]


def trainable(config, evaluate, pack, data, space):
    if data is not None:
        from hydrotune.forecasting import GaussianSVR

        GaussianSVR._fit = fit_by_scikit_learn
    return evaluate(data, pack(TrialRequest(0, space.resolve(config)))).metrics


with ray_session(None, 2):
    from ray import tune
    from ray.air.integrations.mlflow import MLflowLoggerCallback
    from ray.tune.search.optuna import OptunaSearch

    distributions = {n.replace("#", "-"): d for n, d in search.space.distributions.items()}
    names = dict(zip(distributions, search.space.distributions, strict=True))
    mode = direction[:3]
    results = tune.Tuner(
        tune.with_parameters(
            lambda config, **shared: trainable({names[n]: v for n, v in config.items()}, **shared),
            evaluate=search.functions.evaluate,
            pack=search.functions.pack,
            data=loaded_value(search.functions.data),
            space=search.space,
        ),
        tune_config=tune.TuneConfig(
            metric=metric,
            mode=mode,
            search_alg=OptunaSearch(distributions, metric=metric, mode=mode, seed=search.seed),
            num_samples=int(sys.argv[2]),
            max_concurrent_trials=2,
            reuse_actors=True,
        ),
        run_config=tune.RunConfig(
            storage_path=str(Path.cwd() / "tune"),
            callbacks=[
                MLflowLoggerCallback(f"sqlite:///{Path.cwd()}/peer.db", experiment_name="peer")
            ],
            verbose=0,
        ),
    ).fit()
    Path("peer_best.txt").write_text(str(results.get_best_result().metrics[metric]))
