"""Executors run tasks, such as trials: in this process, in forks of it, or on Ray.

Start with tasks.py, which defines a task and the interface that the three executors share.
"""
