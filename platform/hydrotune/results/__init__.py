"""The output folder: its identity, writing it, and reading it back."""
