"""Loads a file's bytes, takes them out of any archive, and decodes them as text."""
