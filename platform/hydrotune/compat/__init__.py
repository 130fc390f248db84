"""Readers of earlier stored formats, and every use of a private name of another library."""
