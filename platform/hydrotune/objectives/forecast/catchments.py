"""Decides whether a record's searches use GR4J, and calibrates it for them.

GR4J is calibrated here, before the first trial, and every trial and lead of the record shares it.
"""

from typing import Any

from hydrotune.errors import InputError
from hydrotune.forecasting.conceptual.calibration import calibrate, check_can_calibrate
from hydrotune.forecasting.conceptual.catchment import CalibratedGR4J
from hydrotune.forecasting.conceptual.forcing import CatchmentFacts, Forcing, role_of
from hydrotune.forecasting.configuration import GR4J
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.model import ForecastModel
from hydrotune.search.space.space import Space

_MIN_DAYS_TO_SUIT = 3 * 365


def suits_gr4j(training: Dataset, facts: CatchmentFacts) -> bool:
    """Return whether a record suits GR4J, so that a space's block `with_gr4j` applies to it.

    Its training period must last three years, and GR4J must accept it. Its target must not be named
    like rain, a temperature or evaporation.
    """
    if role_of(training.names[0]) or len(training) < _MIN_DAYS_TO_SUIT:
        return False
    try:
        check_can_calibrate(training)
        Forcing.find(training, facts)
    except InputError:
        return False
    return True


def may_use_gr4j(space: Space) -> bool:
    """Return whether any configuration of a space has GR4J as its model or among its inputs."""
    extremes = space.extremes()
    is_hybrid = any(value != "none" for value in extremes.get("gr4j_inputs", ()))
    return is_hybrid or GR4J in extremes.get("model", ())


def calibrated_catchment(training: Dataset, facts: CatchmentFacts) -> CalibratedGR4J:
    """Return GR4J as calibrated to a training period. The same period is calibrated only once."""
    check_can_calibrate(training)
    return calibrate(training, Forcing.find(training, facts))


def catchment_summary(model: ForecastModel) -> dict[str, Any]:
    """Return the entry `gr4j` of summary.json, or nothing if the model does not use GR4J."""
    catchment = model.catchment
    if not catchment:
        return {}
    factors = {
        "evaporation_factor": catchment.evaporation_factor,
        "flow_factor": catchment.flow_factor,
    }
    return {GR4J: {"forcing": catchment.forcing.describe(), **catchment.parameters, **factors}}
