"""Bayesian optimisation: a Gaussian process on the trials so far chooses the next."""
