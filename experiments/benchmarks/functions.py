"""Three classic functions on [-5, 5]^6, each with its minimum of 0 at a chosen point."""

import numpy as np

DIMENSION, BOUND, EVALUATIONS, SEEDS = 6, 5.0, 600, 15


def sphere(z: np.ndarray) -> float:
    return float(z @ z)


def rosenbrock(z: np.ndarray) -> float:
    z = z + 1
    return float(np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2))


def rastrigin(z: np.ndarray) -> float:
    return float(np.sum(z**2 + 10 * (1 - np.cos(2 * np.pi * z))))


FUNCTIONS = (sphere, rosenbrock, rastrigin)


def optimum(seed: int) -> np.ndarray:
    return np.random.default_rng([seed, 1]).uniform(-0.8 * BOUND, 0.8 * BOUND, DIMENSION)
