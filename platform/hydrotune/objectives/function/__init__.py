"""Tuning a user's function."""
