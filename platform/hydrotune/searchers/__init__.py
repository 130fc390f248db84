"""Metaheuristics as Optuna samplers."""
