"""The feed-forward network of Chau and Wu (2010)."""

from typing import Annotated, ClassVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from hydrotune.forecasting.models.committee import Committee
from hydrotune.forecasting.models.levenberg_marquardt import DifferentiableNetwork
from hydrotune.forecasting.models.perceptron import Activation, Perceptron


class NeuralNetwork(Committee):
    """This network has one hidden layer and a linear output, and is trained by Levenberg-Marquardt.

    Args:
        hidden: The number of nodes in the hidden layer.
        restarts: How many networks are trained, each from different random weights.
        keep: How many of the best networks are averaged. By default, half.
        holdout: The share of the data, from its end, that stops training and ranks the restarts.
        decay: The penalty on the squared weights, which is added to the mean squared error.
        epochs: The most training steps for one restart.
        random_state: The seed of the initial weights.
        activation: `tanh` levels off beyond the training data, and `ramp` goes on rising.
        shortcut: Whether to also join the inputs straight to the output, so that the hidden layer
            has only the nonlinear part to learn.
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
        super().__init__(
            hidden=hidden,
            restarts=restarts,
            keep=keep,
            holdout=holdout,
            decay=decay,
            epochs=epochs,
            random_state=random_state,
        )
        self.activation = activation
        self.shortcut = shortcut

    def _network(self) -> DifferentiableNetwork:
        return Perceptron(self.n_features_in_, self.hidden, self.activation, self.shortcut)
