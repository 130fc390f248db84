"""Experiments: their schema, and running one by joining records, forecasting and search."""
