"""A network on scikit-learn's digits, as an Optuna objective."""

import optuna
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

EPOCHS = 81
images, digits = load_digits(return_X_y=True)
X, X_valid, y, y_valid = train_test_split(images / 16, digits, random_state=0)


def objective(trial):
    layers = trial.suggest_int("layers", 1, 2)
    network = MLPClassifier(
        [trial.suggest_int(f"units_{n}", 8, 64, log=True) for n in range(layers)],
        activation=trial.suggest_categorical("activation", ["relu", "tanh"]),
        learning_rate_init=trial.suggest_float("rate", 1e-4, 1e-1, log=True),
        alpha=trial.suggest_float("decay", 1e-6, 1, log=True),
        random_state=0,
    )
    for epoch in range(1, EPOCHS + 1):
        network.partial_fit(X, y, classes=range(10))
        loss = log_loss(y_valid, network.predict_proba(X_valid))
        trial.report(loss, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss
