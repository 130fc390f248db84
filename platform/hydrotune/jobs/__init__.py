"""Searches that run on other machines: sending them, following them, and bringing them back."""
