"""Runs the `hydrotune` command, for `python -m hydrotune`."""

from hydrotune.cli import main

main()
