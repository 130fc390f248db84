"""Forecasting a record."""
