"""Real hydrological programs are calibrated unchanged. conda-forge has both."""

import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import hydrotune
from support import catchment, write

pytestmark = pytest.mark.system
TRUTH = {"depth": 0.3, "beta": 2.0, "drying": 0.01, "percolation": 0.02, "recession": 0.1}
TRUTH |= {"shape": 2.0, "speed": 1.0}
MODFLOW = {
    "mfsim.nam": """
        BEGIN timing\nTDIS6 m.tdis\nEND timing
        BEGIN models\nGWF6 m.nam m\nEND models
        BEGIN exchanges\nEND exchanges
        BEGIN solutiongroup 1\nIMS6 m.ims m\nEND solutiongroup
    """,
    "m.tdis": "BEGIN dimensions\nNPER 1\nEND dimensions\nBEGIN perioddata\n1 1 1\nEND perioddata",
    "m.ims": "BEGIN linear\nINNER_DVCLOSE 1e-9\nINNER_RCLOSE 1e-9\nEND linear",
    "m.nam": """
        BEGIN packages\nDIS6 m.dis\nIC6 m.ic\nNPF6 m.npf\nCHD6 m.chd\nRCH6 m.rch\nOBS6 m.obs
        END packages
    """,
    "m.dis": """
        BEGIN dimensions\nNLAY 1\nNROW 1\nNCOL 11\nEND dimensions
        BEGIN griddata\nDELR\nCONSTANT 100\nDELC\nCONSTANT 1\nTOP\nCONSTANT 0\nBOTM\nCONSTANT -10
        END griddata
    """,
    "m.ic": "BEGIN griddata\nSTRT\nCONSTANT 0\nEND griddata",
    "m.npf": "BEGIN griddata\nICELLTYPE\nCONSTANT 0\nK\nCONSTANT {k:14.7e}\nEND griddata",
    "m.chd": """
        BEGIN dimensions\nMAXBOUND 2\nEND dimensions
        BEGIN period 1\n1 1 1 0\n1 1 11 0\nEND period
    """,
    "m.rch": """
        BEGIN options\nREADASARRAYS\nEND options
        BEGIN period 1\nRECHARGE\nCONSTANT 0.001\nEND period
    """,
    "m.obs": "BEGIN continuous FILEOUT heads.csv\nMIDDLE HEAD 1 1 6\nEND continuous",
}


@pytest.mark.skipif(not shutil.which("raven"), reason="needs conda-forge's raven-hydro")
def test_raven_is_calibrated_to_its_own_flow():
    shutil.copytree(Path(__file__).with_name("raven"), "model")
    rain = catchment(1000)["rain"]
    header = ":Gauge weather\n:Latitude 35\n:Longitude -82\n:Elevation 500\n:MultiData\n"
    header += "1960-01-01 00:00:00 1.0 1000\n:Parameters PRECIP TEMP_DAILY_MIN TEMP_DAILY_MAX PET\n"
    rows = "".join(f"{amount}, 8, 16, 2\n" for amount in rain)
    write("model/basin.rvt", f"{header}:Units mm/d C C mm/d\n{rows}:EndMultiData\n:EndGauge\n")

    # The observations are a run by hand, with each day's flow under that day's date.
    shutil.copytree("model", "truth")
    for template in Path("truth").glob("*.rv[ph]"):
        template.write_text(template.read_text().format(**TRUTH))
    subprocess.run(["raven", "basin"], cwd="truth", check=True, capture_output=True)
    flow = pd.read_csv("truth/Hydrographs.csv")["outlet [m3/s]"][1:]
    observed = pd.DataFrame({"flow": flow.to_numpy()}, rain.index)

    result = hydrotune.run(
        command="raven model/basin -o out/",
        files="model",
        templates="model/*.rv[ph]",
        simulated={"file": "out/Hydrographs.csv", "column": "outlet [m3/s]", "shift": -1},
        data=observed,
        warm_up=100,
        space={name: {"low": v / 2, "high": v * 3, "log": True} for name, v in TRUTH.items()},
        searcher="auto",
        trials=50,
        workers=0,
    )
    assert result.scores.query("split == 'test'")["nse"].item() > 0.95
    assert not Path("out").exists() and (result.best_folder / "out/Hydrographs.csv").is_file()


@pytest.mark.skipif(not shutil.which("mf6"), reason="needs conda-forge's modflow6")
def test_modflows_heads_are_those_of_the_analytical_solution():
    for name, text in MODFLOW.items():
        write(name, text + "\n")
    write("heads.csv", "time,MIDDLE\n1,-999\n")  # left by a run by hand
    result = hydrotune.run(
        command="mf6",
        files=".",
        templates="m.npf",
        results="heads.csv",
        metric="MIDDLE",
        space={"k": {"low": 1, "high": 100, "log": True}},
        trials=5,
        workers=0,
    )
    # Between two rivers that are L apart, recharge R raises the head by R L^2 / (8 K b).
    expected = 0.001 * 1000**2 / (8 * result.trials["params_k"] * 10)
    assert list(result.trials["value"]) == pytest.approx(list(expected), rel=1e-4)
