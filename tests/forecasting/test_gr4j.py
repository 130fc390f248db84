"""GR4J's equations, its forcing and its calibration."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrotune.forecasting.conceptual import gr4j
from hydrotune.forecasting.conceptual.calibration import calibrate
from hydrotune.forecasting.conceptual.catchment import HISTORY_DAYS
from hydrotune.forecasting.conceptual.forcing import (
    CatchmentFacts,
    Forcing,
    oudin_evaporation,
    role_of,
)
from hydrotune.forecasting.conceptual.forecasts import CatchmentForecasts
from hydrotune.forecasting.evaluation.metrics import nse
from support import DATA, dataset_of, needs_data, snowy_basin

NO_FACTS = CatchmentFacts(roles={}, latitude=None, units={})


def calibrated(frame):
    training = dataset_of(frame)
    return calibrate(training, Forcing.find(training, NO_FACTS))


def simulated(frame, catchment):
    dataset = dataset_of(frame)
    return CatchmentForecasts.fit(catchment, dataset, 0).run(dataset)[0].flow


@needs_data
def test_the_flow_is_that_of_the_authors_spreadsheet():
    reference = pd.read_csv(DATA / "gr4j_reference.csv")
    x1, x3 = np.exp(5.76865628090826), np.exp(4.24316129943456)
    x2, x4 = np.sinh(1.61742503661094), np.exp(-0.117506799276908) + 0.5
    forcing = np.column_stack([reference["prec"], np.zeros(len(reference)), reference["etp"]])
    stores = np.array([0.6 * x1, 0.7 * x3, 0, 0, 0])
    outputs = gr4j.simulate(gr4j.Parameters(x1, x2, x3, x4), stores, forcing)
    np.testing.assert_allclose(outputs[:, gr4j.FLOW], reference["qsim_excel"], atol=1e-9)


def test_one_wet_day_as_worked_from_the_papers_equations():
    x1, x2, x3, x4, soil, routing, net_rain = 300.0, 1.0, 80.0, 2.0, 150.0, 40.0, 28.0
    ratio = np.tanh(net_rain / x1)
    stored = x1 * (1 - (soil / x1) ** 2) * ratio / (1 + soil / x1 * ratio)
    percolation = (soil + stored) * (1 - (1 + (4 * (soil + stored) / (9 * x1)) ** 4) ** -0.25)
    effective = percolation + net_rain - stored
    exchange = x2 * (routing / x3) ** 3.5
    filled = routing + 0.9 * effective * (1 / x4) ** 2.5 + exchange
    routed = filled * (1 - (1 + (filled / x3) ** 4) ** -0.25)
    direct = 0.1 * effective * 0.5 * (1 / x4) ** 2.5 + exchange

    stores, forcing = np.array([soil, routing, 0, 0, 0]), np.array([[30.0, 10.0, 2.0]])
    [outputs] = gr4j.simulate(gr4j.Parameters(x1, x2, x3, x4), stores, forcing)
    assert outputs[gr4j.FLOW] == pytest.approx(routed + direct)


@given(
    x1=st.floats(20, 2000),
    x3=st.floats(10, 500),
    x4=st.floats(0.5, 9),
    melt=st.sampled_from([0.0, 3.0]),
    seed=st.integers(0, 99),
)
def test_without_exchange_and_evaporation_no_water_is_lost_or_made(x1, x3, x4, melt, seed):
    rng = np.random.default_rng(seed)
    forcing = np.column_stack([rng.gamma(0.5, 10, 200), rng.normal(0, 6, 200), np.zeros(200)])
    parameters = gr4j.Parameters(x1, 0.0, x3, x4, melt, 0.0, 2.0)
    outputs = gr4j.simulate(parameters, np.zeros(gr4j.STORE_COUNT), forcing)
    _, soil, routing, snow, _ = outputs[-1]
    effective_rain = outputs[:, gr4j.EFFECTIVE_RAIN]
    assert soil * x1 + snow + effective_rain.sum() == pytest.approx(forcing[:, 0].sum())
    on_its_way = effective_rain.sum() - outputs[:, gr4j.FLOW].sum() - routing * x3
    assert -1e-6 < on_its_way < effective_rain[-int(2 * x4) - 1 :].sum() + 1e-6


def test_snow_lies_until_it_is_warm():
    forcing = np.array([[10.0, -10, 0]] * 5 + [[0, 5, 0]] * 5)
    parameters = gr4j.Parameters(100, 0, 50, 1, melt=3.0)
    outputs = gr4j.simulate(parameters, np.zeros(gr4j.STORE_COUNT), forcing)
    assert outputs[:, gr4j.SNOW] == pytest.approx([10, 20, 30, 40, 50, 35, 20, 5, 0, 0])
    assert not outputs[:5, gr4j.FLOW].any() and outputs[5:, gr4j.FLOW].all()


def test_the_radiation_is_that_of_the_faos_worked_example():
    # Example 8 of Paper 56 gives 32.2 MJ/m² on 3 September at 20° south.
    [evaporation] = oudin_evaporation(np.array([15.0]), pd.DatetimeIndex(["2001-09-03"]), -20)
    assert evaporation == pytest.approx(32.2 / 2.45 * 20 / 100, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "role"),
    [
        *((name, "rain") for name in ("rain_mm", "Prec", "precipitation (in)")),
        *((name, "temperature") for name in ("temp_c", "tmean", "Tmax", "air temperature")),
        *((name, "evaporation") for name in ("pet_mm", "ETP", "potential_evaporation")),
        *((name, None) for name in ("flow", "water_temp", "upstream", "level_m")),
    ],
)
def test_a_role_is_found_from_the_usual_names(name, role):
    assert role_of(name) == role


def test_calibration_finds_a_known_catchment_in_any_units():
    frame = snowy_basin()
    in_mm = simulated(frame, calibrated(frame))
    assert nse(frame["flow"].to_numpy()[365:], in_mm[365:]) > 0.97

    converted = pd.DataFrame(
        {
            "flow_cfs": frame["flow"] * 812,
            "rain (in)": frame["rain"] / 25.4,
            "temp_f": frame["temp"] * 1.8 + 32,
            "pet_mm": -frame["pet"],
        }
    )
    np.testing.assert_allclose(simulated(converted, calibrated(converted)) / 812, in_mm, rtol=0.01)


def test_a_hot_climate_is_not_taken_for_fahrenheit_and_a_second_gauge_covers_a_gap():
    frame = snowy_basin(years=2).assign(tmax=lambda f: 36 + f["temp"] / 4, rain_2=1.0)
    frame.iloc[5, 1] = np.nan
    dataset = dataset_of(frame.drop(columns="temp"))
    rain, temperature, _ = Forcing.find(dataset, NO_FACTS).values(dataset)[5]
    assert (rain, temperature) == (1, frame["tmax"].iloc[5])


def test_the_seasons_show_the_hemisphere():
    southern = snowy_basin().shift(182, freq="D")
    assert calibrated(southern[["flow", "rain", "temp"]]).forcing.latitude < 0
    assert calibrated(snowy_basin(warmth=20)[["flow", "rain"]]).forcing.latitude > 0


def test_no_day_before_the_stated_history_changes_the_flow():
    frame = snowy_basin()
    catchment = calibrated(frame)
    for last in ("1984-12-31", "1985-01-01", "1985-07-01"):
        whole = frame[:last]
        assert simulated(whole.tail(HISTORY_DAYS), catchment)[-1] == simulated(whole, catchment)[-1]


def test_a_search_without_gr4j_does_not_import_numba():
    program = (
        "import sys, hydrotune\n"
        "hydrotune.run('quickstart', trials=2, workers=0, tracking_uri='none', report=False)\n"
        "sys.exit('numba' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
