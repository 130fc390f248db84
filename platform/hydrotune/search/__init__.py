"""Searching any objective: spaces, the driver, execution, the journal and its MLflow mirror."""
