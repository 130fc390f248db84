"""The code that watches what a trial reads, in the trial's process and in its child processes.

This folder is put on the PYTHONPATH of the programs that a trial starts, so that any Python among
them loads `sitecustomize`. That Python may be another version, without hydrotune. The two modules
here therefore use the standard library alone.
"""
