"""Turns a table's cells into numbers, and clears marks such as -999 that stand for no value."""
