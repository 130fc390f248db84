"""The feed-forward network of Chau and Wu (2010)."""

from typing import Annotated, ClassVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from hydrotune.forecasting.models.committee import Committee
from hydrotune.forecasting.models.levenberg_marquardt import DifferentiableNetwork
from hydrotune.forecasting.models.perceptron import Activation, Perceptron


class NeuralNetwork(Committee):
    """One hidden layer and a linear output, trained by Levenberg-Marquardt.

    Args:
        hidden: Nodes in the hidden layer.
        restarts: Networks trained from different random weights.
        keep: How many of the best are averaged. By default, half.
        holdout: The share of the data, from its end, that stops training and ranks the restarts.
        decay: Penalty on the squared weights, beside the mean squared error.
        epochs: The most steps for one restart.
        activation: `tanh` levels off beyond the training data, and `ramp` goes on rising.
        shortcut: Also join the inputs straight to the output, so that the hidden layer has only
            what is not linear to learn.
    """

    STORED: ClassVar = Committee.STORED | {"activation": "activation", "shortcut": "shortcut"}

    def __init__(
        self,
        hidden: PositiveInt = 5,
        restarts: PositiveInt = 4,
        keep: PositiveInt | None = None,
        holdout: Annotated[float, Field(ge=0, le=0.5)] = 0.2,
        decay: NonNegativeFloat = 0.0,
        epochs: PositiveInt = 100,
        random_state: NonNegativeInt = 0,
        activation: Activation = "tanh",
        shortcut: bool = False,
    ) -> None:
        super().__init__(hidden, restarts, keep, holdout, decay, epochs, random_state)
        self.activation = activation
        self.shortcut = shortcut

    def _network(self) -> DifferentiableNetwork:
        return Perceptron(self.n_features_in_, self.hidden, self.activation, self.shortcut)
