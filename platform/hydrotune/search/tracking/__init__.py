"""MLflow as a mirror of the journal, written by a process of its own."""
