import optuna


def objective(trial):
    rate, x = trial.suggest_float("rate", 0.01, 0.4), 5.0
    for step in range(1, 10):
        x -= 2 * rate * x
        trial.report(x**2, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    trial.set_user_attr("steps", step)
    (trial.folder / "weights.txt").write_text(str(x))
    return x**2
