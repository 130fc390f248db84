"""Changes to Optuna's samplers, so that they make the same choices on every processor."""
