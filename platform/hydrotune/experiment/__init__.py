"""Reads and validates an experiment: the user's description of what to search, and how.

No search runs here. serving.py, which serves logged models, is here because they name its path.
"""
