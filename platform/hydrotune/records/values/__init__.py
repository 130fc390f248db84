"""Turns a table's cells into numbers, and replaces "marks": codes such as -999 for no value."""
