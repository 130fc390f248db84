"""Prints mealpy's errors as JSON. It needs an older NumPy, so it has an environment of its own."""

import contextlib
import json

from mealpy import CSA, DO, GA, GWO, PSO, SA, FloatVar

from functions import BOUND, DIMENSION, EVALUATIONS, FUNCTIONS, SEEDS, optimum

ALGORITHMS = {
    "ga": GA.BaseGA,
    "sa": SA.OriginalSA,
    "da": DO.OriginalDO,
    "pso": PSO.OriginalPSO,
    "gwo": GWO.OriginalGWO,
    "cs": CSA.OriginalCSA,
}


class Spent(Exception):
    pass


def error(name, population, function, seed):
    values, shift = [], optimum(seed)

    def counted(x):  # some algorithms evaluate more than once for each agent and epoch
        if len(values) == EVALUATIONS:
            raise Spent
        values.append(function(x - shift))
        return values[-1]

    epochs = EVALUATIONS if name == "sa" else EVALUATIONS // population
    bounds = FloatVar(lb=[-BOUND] * DIMENSION, ub=[BOUND] * DIMENSION)
    problem = {"obj_func": counted, "bounds": bounds, "minmax": "min", "log_to": None}
    with contextlib.suppress(Spent):
        ALGORITHMS[name](epoch=epochs, pop_size=population).solve(problem, seed=seed)
    return min(values)


print(
    json.dumps(
        {
            name: [
                [[error(name, size, f, seed) for seed in range(SEEDS)] for f in FUNCTIONS]
                for size in (10, 20, 30)
            ]
            for name in ALGORITHMS
        }
    )
)
