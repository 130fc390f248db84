"""The size of a report, and the time until its first chart is drawn in headless Chromium.

    python report_page.py [FOLDER]

The peer is the page that Plotly itself writes for the data of that one chart. The searches are kept
in FOLDER, if one is given.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from playwright.sync_api import sync_playwright
from scipy.signal import lfilter

import hydrotune
from common import print_table

QUIETLY = {"workers": 0, "tracking_uri": "none", "quiet": True}


def sphere(params):
    return sum(value**2 for value in params.values())


def twenty_years_of_hours():
    rng = np.random.default_rng(0)
    times = pd.date_range("2000-01-01", "2019-12-31 23:00", freq="h")
    rain = (rng.gamma(0.7, 2, len(times)) * (rng.random(len(times)) < 0.08)).round(1)
    flow = (1 + lfilter([0, 0.5], [1, -0.97], rain)) * rng.lognormal(0, 0.01, len(times))
    return pd.DataFrame({"flow": flow.round(3), "rain": rain}, times)


def searches(folder):
    """Yield each case's name and its result."""
    yield (
        "river, 7 leads",
        hydrotune.run("river", trials=4, leads="1-7", out=folder / "river", **QUIETLY),
    )
    space = {name: {"low": -1.0, "high": 1.0} for name in "abcdef"}
    keys = {"space": space, "searcher": "random", "trials": 20_000, "out": folder / "trials"}
    yield "20,000 trials", hydrotune.run(sphere, **keys, **QUIETLY)
    data = {"file": twenty_years_of_hours(), "target": "flow", "inputs": "rain"}
    keys = {"space": {"variables": {"lags": 2}}, "trials": 1, "out": folder / "hours"}
    yield "20 years of hours", hydrotune.run({"data": data}, **keys, **QUIETLY)


def write_peer(result):
    if len(result.predictions):
        rows = result.predictions.query("lead == 1")
        names = ("observed", "predicted", "lower", "upper")
        traces = [go.Scatter(x=rows["time"], y=rows[name]) for name in names]
    else:
        traces = [go.Scatter(y=result.trials["value"], mode="markers")]
    go.Figure(traces).write_html(result.out / "peer.html")
    return result.out / "peer.html"


def seconds_to_first_chart(browser, path):
    """Return the best of three openings, each in a new context with nothing cached."""
    seconds = []
    for _ in range(3):
        page = browser.new_context().new_page()
        start = time.perf_counter()
        page.goto(path.resolve().as_uri(), wait_until="commit")
        page.wait_for_selector(".scatterlayer .trace", state="attached", timeout=120_000)
        seconds.append(time.perf_counter() - start)
        page.context.close()
    return min(seconds)


with tempfile.TemporaryDirectory() as scratch:
    results = dict(searches(Path(sys.argv[1] if len(sys.argv) > 1 else scratch)))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        rows = []
        for name, result in results.items():
            ours, peer = result.out / "report.html", write_peer(result)
            row = {"report": name, "MB": ours.stat().st_size / 1e6}
            row["seconds"] = seconds_to_first_chart(browser, ours)
            row["peer's MB"] = peer.stat().st_size / 1e6
            row["peer's seconds"] = seconds_to_first_chart(browser, peer)
            rows.append(row | {"ratio of seconds": row["seconds"] / row["peer's seconds"]})
print_table(rows, ".2f")
