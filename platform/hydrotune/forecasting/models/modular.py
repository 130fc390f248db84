"""Modular models: a local model for each fuzzy cluster of the inputs."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt
from sklearn.base import clone

from hydrotune.forecasting.configuration import DEFAULT_CLUSTERS, MAX_CLUSTERS
from hydrotune.forecasting.features.scaling import Scaler
from hydrotune.forecasting.models.base import Regressor
from hydrotune.forecasting.models.fuzzy_c_means import fuzzy_centres, memberships
from hydrotune.forecasting.models.linear import LinearModel


class ModularModel(Regressor):
    """This model splits the samples into fuzzy clusters, and fits a local model to each.

    Clusters are ordered from low to high by their mean target. Which cluster a sample belongs to
    depends only on its inputs.

    Args:
        clusters: The number of clusters.
        fuzziness: The weighting exponent of fuzzy c-means. A larger one gives more overlap.
        routing: "hard" predicts with the nearest cluster's model. "soft" averages all the
            models, weighted by the sample's membership of their clusters.
        smallest: A cluster with fewer samples has its model fitted on all the samples instead.
        experts: One estimator for each cluster, low to high. By default, linear regressions.
    """

    STORED: ClassVar = Regressor.STORED | {
        "clusters": "clusters",
        "fuzziness": "fuzziness",
        "routing": "routing",
        "centres": "centres_",
        "models": "models_",
        "scalers": "scalers_",
    }

    def __init__(
        self,
        clusters: Annotated[int, Field(ge=1, le=MAX_CLUSTERS)] = DEFAULT_CLUSTERS,
        fuzziness: Annotated[float, Field(ge=1.05, le=10)] = 2.0,
        routing: Literal["hard", "soft"] = "hard",
        smallest: PositiveInt = 30,
        experts: list[Any] | None = None,
    ) -> None:
        self.clusters = clusters
        self.fuzziness = fuzziness
        self.routing = routing
        self.smallest = smallest
        self.experts = experts

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        centres = fuzzy_centres(X, self.clusters, self.fuzziness)
        weights = memberships(X, centres, self.fuzziness) ** self.fuzziness
        mean_targets = weights @ y / weights.sum(axis=1)
        self.centres_ = centres[np.argsort(mean_targets, kind="stable")]
        nearest = memberships(X, self.centres_, self.fuzziness).argmax(axis=0)
        self.sizes_ = np.bincount(nearest, minlength=self.clusters)
        self.models_, self.scalers_ = [], []
        for cluster, expert in enumerate(self.experts or [LinearModel()] * self.clusters):
            rows = (nearest == cluster) | (self.sizes_[cluster] < self.smallest)
            # Each cluster is scaled anew, or floods would saturate a neural network's nodes.
            scaling = None if expert.unscaled else "normalise"
            input_scaler = Scaler.fit(X[rows], scaling)
            output_scaler = Scaler.fit(y[rows], scaling)
            model = clone(expert).fit(input_scaler.apply(X[rows]), output_scaler.apply(y[rows]))
            self.models_.append(model)
            self.scalers_.append([input_scaler, output_scaler])

    def _predict(self, X: np.ndarray) -> np.ndarray:
        weights = memberships(X, self.centres_, self.fuzziness)
        if self.routing == "hard":
            weights = np.eye(self.clusters)[:, weights.argmax(axis=0)]
        # Every model sees every row, so not even rounding depends on how others are routed.
        predictions = [
            output_scaler.undo(model.predict(input_scaler.apply(X)))
            for model, (input_scaler, output_scaler) in zip(
                self.models_, self.scalers_, strict=True
            )
        ]
        return np.sum(weights * predictions, axis=0)
