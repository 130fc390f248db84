"""MLflow, made from a folder alone."""
