"""The report and MLflow's UI in headless Chromium, and a model behind `mlflow models serve`."""

import json
import os
import re
import shutil
import sys
import urllib.request
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient
from playwright.sync_api import expect, sync_playwright

import hydrotune
from processes import Family, answers, driver
from support import PLANE, bowl, catchment, forecast, free_port, mlflow_runs, wait_for

pytestmark = pytest.mark.system
expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    # No name but the loopback address resolves, so nothing can leave the machine.
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=offline)
        yield browser.new_page(viewport={"width": 1500, "height": 1000})
        browser.close()


def test_the_report_is_silent_offline_and_zooms(page):
    hostile = "</script><img src=x onerror=alert(1)>"
    result = forecast(catchment().rename(columns={"flow": hostile}), trials=16, report=True)
    complaints, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(what))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (result.out / "report.html").resolve().as_uri())

    plot = page.locator(".hydrograph")
    expect(plot).to_have_attribute("data-span", "149")
    plot.locator("canvas").hover()
    expect(plot.locator("output")).to_contain_text("observed")
    page.mouse.wheel(0, -100)
    expect(plot).to_have_attribute("data-span", "119")
    page.get_by_role("button", name="largest test peak").click()
    expect(plot).to_have_attribute("data-span", "60")
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_a_networks_table_sorts_and_filters(page):
    gauges = {f"s{n}": catchment(200, seed=n) for n in range(4)} | {"<b>short": catchment(9)}
    frame = pd.concat(own.assign(station=name) for name, own in gauges.items())
    result = forecast(frame, set={"data.inputs": ["rain"]}, trials=2, report=True)
    page.goto((result.out / "report.html").resolve().as_uri())
    rows = page.locator(".sortable tbody tr:visible")
    expect(rows.first).to_contain_text("<b>short")

    page.locator(".sortable th", has_text="NSE").click()
    scores = result.scores.query("split == 'test' and forecast == 'model'")["nse"]
    shown = rows.locator("td:nth-child(3)").all_inner_texts()
    assert [text for text in shown if text != "-"] == [f"{nse:.3f}" for nse in sorted(scores)]
    page.get_by_placeholder("Filter").fill("s2")
    expect(rows).to_have_count(1)


def test_mlflow_opens_on_the_searches_and_has_a_view_of_the_best_trials(page, store):
    keys = {"searchers": ["ga", "pso"], "seeds": 10, "trials": 100, "tracking_uri": store}
    result = hydrotune.compare(bowl, space=PLANE, workers=0, report=False, **keys)
    views, port = result.summary["mlflow"]["views"], free_port()
    page.set_viewport_size({"width": 1800, "height": 1600})
    chart_button = page.locator("label:has(input[value=CHART])")
    with driver("ui", "--tracking-uri", store, "--port", port) as ui:
        [link] = wait_for(lambda: re.findall(r"http://\S+/#\S+", ui.log.read_text()))
        listening = [
            c.laddr.ip for p in ui.members() for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert set(listening) == {"127.0.0.1"}
        assert link == f"http://127.0.0.1:{port}/{views['searches']}"

        page.goto(link)
        expect(page.get_by_role("link", name=re.compile(r", seed \d"))).to_have_count(30)
        expect(page.get_by_role("link", name=re.compile(r"trial \d"))).to_have_count(0)
        for column in ("best_value", "searcher", "best.x", "progress"):
            expect(page.get_by_role("columnheader", name=column).first).to_be_visible()
        expect(page.get_by_text("100/100")).to_have_count(30)
        chart_button.click()
        chart = page.locator(".js-plotly-plot").first
        expect(chart.locator(".scatterlayer .trace")).to_have_count(60)  # smoothed, and as logged
        wait_for(lambda: chart.evaluate("(plot) => plot.data.every((t) => t.y?.length == 100)"))
        curves = chart.evaluate("(plot) => plot.data.map((trace) => trace.y)")
        assert curves[::2] == curves[1::2]

        page.goto("about:blank")
        page.goto(f"http://127.0.0.1:{port}/{views['trials']}")
        best = result.trials.sort_values("value").iloc[0]
        first = page.locator('[row-index="0"]')
        expect(first.get_by_text(str(best["params_x"]))).to_be_visible()
        expect(page.get_by_role("link", name=re.compile(r", seed \d"))).to_have_count(0)
        chart_button.click()
        expect(page.locator(".parcoords .dimension")).to_have_count(3)
        ui.process.terminate()
        wait_for(lambda: not ui.members(), 60)


def test_the_model_answers_through_mlflow_models_serve(store, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    frame = catchment()
    result = forecast(frame, tracking_uri=store)
    [parent], _ = mlflow_runs(store, "experiment")
    run, port = parent.info.run_id, free_port()
    needs = Path(
        MlflowClient(store).download_artifacts(run, "model/requirements.txt", ".")
    ).read_text()
    assert "scikit-learn==" in needs and "hydrotune" not in needs
    serve = [
        "mlflow",
        "models",
        "serve",
        "-m",
        f"runs:/{run}/model",
        "--env-manager",
        "local",
        "-p",
        port,
    ]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with Family(["env", *serve], {"MLFLOW_TRACKING_URI": store, "PATH": path}):
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/ping"))
        recent = frame.iloc[-40:-1].reset_index(names="time").astype({"time": str})
        body = json.dumps({"dataframe_records": recent.to_dict("records")}).encode()
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/invocations", body, {"Content-Type": "application/json"}
        )
        [answer] = json.load(urllib.request.urlopen(request))["predictions"]
    assert answer["time"] == "1961-08-22"
    assert answer["predicted"] == pytest.approx(result.predictions["predicted"].iloc[-1])
