"""Calibrates GR4J to a training period, by least squares from a few starting points.

The flows are compared after raising them to the power 0.75, so that one flood does not decide the
parameters. The fit ignores the flow's scale, so any unit will do. Afterwards, the factor from mm to
that unit is set so that the simulated volume equals the observed one.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from hydrotune.errors import InputError
from hydrotune.forecasting.conceptual.catchment import CalibratedGR4J
from hydrotune.forecasting.conceptual.forcing import USUAL_LATITUDE, Forcing
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.cache import cached
from hydrotune.forecasting.features.seasons import means_by_season

WARM_UP_DAYS = 365
MIN_DAYS = 180
"""After the warm-up, at least this many days must have an observed flow."""
_FLOW_POWER = 0.75
_POINTS_SCREENED = 100
_POINTS_REFINED = 3
_MAX_ITERATIONS = 25
_SIGNIFICANT_DIGITS = 4

_RANGES = {
    "x1": (10, 3000),
    "x2": (-10, 6),
    "x3": (5, 1500),
    "x4": (0.5, 10),
    "evaporation_factor": (0.4, 2.5),
}
_SNOW_RANGES = {"melt": (0.7, 12), "threshold": (-3, 4), "spread": (0, 8)}
"""A range of positive numbers is searched on a log scale."""


def check_can_calibrate(training: Dataset) -> None:
    """Raise an `InputError` that says why GR4J cannot be calibrated to a training period, if so."""
    if training.step != "D":
        raise InputError(
            "GR4J takes steps of one day. Use `data.resample: day` for a finer record, or choose "
            "another model."
        )
    if training.events is not None:
        raise InputError("GR4J runs through the time between storms too. Drop `split.events`.")
    flows = training.readings[WARM_UP_DAYS:, 0]
    days = np.count_nonzero(~np.isnan(flows))
    if days < MIN_DAYS:
        raise InputError(
            f"GR4J needs a year to warm up, and then {MIN_DAYS} days of training with an observed "
            f"flow. This record has {days}. Give a longer one, or choose another model."
        )
    if not np.nanmax(flows) > 0:
        raise InputError(f"'{training.names[0]}' is never above 0, so GR4J cannot simulate it.")


def calibrate(training: Dataset, forcing: Forcing) -> CalibratedGR4J:
    """Return GR4J as calibrated to a training period.

    A flow that was filled in is not scored, and such weather is replaced by the season's mean.
    """
    check_can_calibrate(training)
    training = replace(training, values=training.readings, filled=None)
    candidates = [forcing]
    if forcing.latitude is None and not forcing.evaporation:  # the fit must show when summer is
        candidates = [replace(forcing, latitude=sign * USUAL_LATITUDE) for sign in (1, -1)]
    fits = [_calibrate_with(candidate, training) for candidate in candidates]
    return min(fits, key=lambda fit: fit[1])[0]


def _calibrate_with(forcing: Forcing, training: Dataset) -> tuple[CalibratedGR4J, float]:
    """Return the calibrated model for one choice of forcing, and its squared error."""
    from hydrotune.forecasting.conceptual import gr4j  # Numba loads slowly

    values = forcing.values(training)
    usual = np.column_stack([means_by_season(column, training.times, 366) for column in values.T])
    values = np.where(np.isnan(values), usual[np.asarray(training.times.day_of_year) - 1], values)
    observed = np.maximum(training.target, 0)
    observed[:WARM_UP_DAYS] = np.nan
    settings, error = _best_settings(values, observed, has_snow=bool(forcing.temperature))

    outputs = _simulate(settings, values)
    is_scored = ~np.isnan(observed)
    volume = outputs[is_scored, gr4j.FLOW].sum()
    parameters = dict(settings)
    catchment = CalibratedGR4J(
        forcing=forcing,
        evaporation_factor=parameters.pop("evaporation_factor"),
        parameters=parameters,
        flow_factor=float(observed[is_scored].sum() / volume) if volume > 0 else 0.0,
        usual_forcing=usual,
        stores=_stores_by_month(outputs, training, settings),
    )
    return catchment, error


@cached  # variants and audits of one record ask for the same calibration
def _best_settings(
    forcing: np.ndarray, observed: np.ndarray, has_snow: bool
) -> tuple[dict[str, float], float]:
    """Return the parameters and the evaporation factor that fit best, and their squared error."""
    ranges = _RANGES | _SNOW_RANGES if has_snow else _RANGES
    is_scored = ~np.isnan(observed)
    wanted = (observed[is_scored] / observed[is_scored].mean()) ** _FLOW_POWER

    def settings_at(position: np.ndarray) -> dict[str, float]:
        return {
            name: low * (high / low) ** share if low > 0 else low + (high - low) * share
            for (name, (low, high)), share in zip(ranges.items(), position, strict=True)
        }

    def errors_at(position: np.ndarray) -> np.ndarray:
        flow = _simulate(settings_at(position), forcing)[is_scored, 0] ** _FLOW_POWER
        best_factor = (flow @ wanted) / max(flow @ flow, 1e-300)
        return best_factor * flow - wanted

    positions = np.random.default_rng(0).random((_POINTS_SCREENED, len(ranges)))
    order = np.argsort([np.sum(errors_at(position) ** 2) for position in positions])
    fits = [
        least_squares(
            errors_at, start, bounds=(0, 1), max_nfev=_MAX_ITERATIONS, ftol=1e-4, diff_step=1e-4
        )
        for start in positions[order[:_POINTS_REFINED]]
    ]
    best = min(fits, key=lambda fit: fit.cost)
    # Rounding gives the same parameters on processors that differ in their last digits.
    rounded = {
        name: float(f"{value:.{_SIGNIFICANT_DIGITS}g}")
        for name, value in settings_at(best.x).items()
    }
    return rounded, float(best.cost)


def _simulate(settings: dict[str, float], forcing: np.ndarray) -> np.ndarray:
    """Run GR4J through a training period, from stores that are half full and have no snow."""
    from hydrotune.forecasting.conceptual import gr4j

    values = dict(settings)
    factors = np.array([1, 1, values.pop("evaporation_factor")])
    stores = np.array([values["x1"] / 2, values["x3"] / 2] + [0.0] * gr4j.SNOW_ZONES)
    return gr4j.simulate(gr4j.Parameters(**values), stores, forcing * factors)


def _stores_by_month(
    outputs: np.ndarray, training: Dataset, settings: dict[str, float]
) -> np.ndarray:
    """Return `CalibratedGR4J.stores`. Every snow zone is given the mean snow of the three."""
    from hydrotune.forecasting.conceptual import gr4j

    columns = [gr4j.SOIL, gr4j.ROUTING] + [gr4j.SNOW] * gr4j.SNOW_ZONES
    stores = outputs[:, columns] * ([settings["x1"], settings["x3"]] + [1] * gr4j.SNOW_ZONES)
    settled = WARM_UP_DAYS // 3  # the first months still show the stores that the run began with
    months = np.asarray(training.times.month)[settled:]
    by_month = [stores[settled:][months == month] for month in range(1, 13)]
    return np.array(
        [[summary(rows, axis=0) for rows in by_month] for summary in (np.min, np.mean, np.max)]
    )
