"""Turns a record into a model's inputs.

The modules cover lags, singular spectrum analysis (SSA), seasons, weather and scaling.
"""
