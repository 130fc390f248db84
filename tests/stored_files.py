"""Helpers for the tests of what earlier releases stored."""

import json
import sqlite3
from contextlib import closing

import pytest


def fill_store(path, rows):
    """Insert a release's MLflow rows, one JSON line each, into this version's empty tables."""
    with closing(sqlite3.connect(path)) as database, database:
        for table, row in map(json.loads, rows.splitlines()):
            names, places = ", ".join(row), ", ".join("?" * len(row))
            database.execute(f"INSERT INTO {table} ({names}) VALUES ({places})", [*row.values()])


def assert_includes(now, then):
    """Releases may add keys and columns."""
    if isinstance(then, dict):
        for key in then:
            assert_includes(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_includes(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then)
