"""The report in headless Chromium: at a desk and on a phone, by mouse, touch and keyboard."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

import hydrotune
from support import catchment, forecast, invoke, tune

pytestmark = pytest.mark.system
HOSTILE = "</script><img src=x onerror=alert(1)><a href='x'>"
DESK = {"viewport": {"width": 1280, "height": 760}}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}


@pytest.fixture
def open_page(browser):
    """A function that opens a file. The page must stay silent, and fetch nothing."""
    complaints = []

    def open_file(path, device=DESK):
        page = browser.new_context(**device).new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, complaints.append)
        page.on(
            "request", lambda r: r.url.startswith(("data:", "file:")) or complaints.append(r.url)
        )
        page.goto(path.resolve().as_uri())
        expect(page.locator("body")).to_have_attribute("aria-busy", "false")
        return page

    yield open_file
    assert complaints == []


@pytest.fixture(scope="module")
def seven_leads(tmp_path_factory):
    frame = catchment(900).rename(columns={"rain": f"rain {HOSTILE}"})
    keys = {"leads": "1-7", "trials": 3, "thresholds": 8, "tracking_uri": "none"}
    return forecast(frame, report=True, out=tmp_path_factory.mktemp("leads"), **keys)


def block(page, title):
    return page.locator(".block:visible", has=page.get_by_role("heading", name=title)).first


def days_shown(plot):
    first, last = pd.to_datetime(plot.evaluate("(plot) => plot.layout.xaxis.range"))
    return (last - first).days


def centre(element):
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize("device", [DESK, PHONE], ids=["desk", "phone"])
def test_the_first_screen_has_the_verdict_the_skill_and_the_hydrograph(
    seven_leads, open_page, device
):
    page = open_page(seven_leads.out / "report.html", device)
    expect(page.locator(".verdict")).to_contain_text("beat every baseline")
    table, plot = (
        block(page, "Test NSE").locator("table"),
        block(page, "Hydrograph").locator(".plot"),
    )
    expect(table).to_contain_text(f"{seven_leads.summary['searches'][6]['test_value']:.3f}")
    for part in (page.locator(".verdict"), table, plot):
        expect(part).to_be_in_viewport(ratio=0.8)
    assert page.evaluate("document.documentElement.scrollWidth") <= device["viewport"]["width"]
    heights = plot.locator(".xtick text").evaluate_all(
        "(texts) => texts.map((text) => text.getBoundingClientRect().height)"
    )
    assert min(heights) >= 11
    assert not page.locator(".plot a, img").count()


def test_each_lead_can_be_chosen_and_has_its_hits_and_false_alarms(seven_leads, open_page):
    page = open_page(seven_leads.out / "report.html")
    page.get_by_label("Lead", exact=True).press("End")
    expect(page.get_by_role("heading", name="Details: Lead 7")).to_be_visible()
    expect(block(page, "Hydrograph: lead 7").locator(".legend")).to_contain_text("observed")
    block(page, "Test NSE").get_by_role("link", name="5").click()
    expect(page.locator(".verdict")).to_contain_text("5 days ahead", use_inner_text=True)
    expect(page.get_by_role("heading", name="Details: Lead 7")).to_be_hidden()
    warnings = block(page, "Warnings in the test period")
    expect(warnings.locator("tbody tr")).to_have_count(7)
    expect(warnings).to_contain_text("false alarms")
    page.get_by_role("link", name="Trials").click()
    expect(page.get_by_role("heading", name="Trials: Lead 5")).to_be_in_viewport()


def test_the_hydrograph_zooms_by_mouse_and_keyboard_and_lets_the_wheel_scroll(
    seven_leads, open_page
):
    page = open_page(seven_leads.out / "report.html")
    plot = block(page, "Hydrograph").locator(".plot")
    whole = days_shown(plot)
    x, y = centre(plot)
    page.mouse.move(x, y)
    expect(plot.locator(".hoverlayer")).to_contain_text(re.compile(r"1962-\d\d-\d\d.*observed"))
    page.mouse.down()
    page.mouse.move(x + 100, y, steps=4)
    page.mouse.up()
    assert days_shown(plot) < whole / 4
    plot.press("0")
    plot.press("+")
    assert days_shown(plot) == pytest.approx(whole / 2, abs=2)
    page.mouse.dblclick(x, y, delay=30)
    assert days_shown(plot) == whole
    page.get_by_role("button", name="all", exact=True).click()
    assert days_shown(plot) > 3 * whole

    page.mouse.move(x, y)
    page.mouse.wheel(0, 200)
    page.wait_for_function("() => scrollY > 100")
    assert days_shown(plot) > 3 * whole


def test_on_a_phone_a_tap_shows_values_a_pinch_zooms_and_a_swipe_scrolls(seven_leads, open_page):
    page = open_page(seven_leads.out / "report.html", PHONE)
    plot = block(page, "Hydrograph").locator(".plot")
    whole, (x, y) = days_shown(plot), centre(plot)
    page.touchscreen.tap(x, y)
    expect(plot.locator(".hoverlayer")).to_contain_text("observed")

    session = page.context.new_cdp_session(page)

    def gesture(positions):
        for index, fingers in enumerate(positions):
            points = [{"x": a, "y": b, "id": n} for n, (a, b) in enumerate(fingers)]
            kind = "touchMove" if index else "touchStart"
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            page.wait_for_timeout(60)
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    gesture([[(x - apart, y), (x + apart, y)] for apart in range(20, 81, 15)])
    page.touchscreen.tap(x, y)  # which must not undo the zoom
    expect(plot.locator(".hoverlayer")).to_contain_text("observed")
    assert days_shown(plot) == pytest.approx(whole / 4, rel=0.2)
    gesture([[(x, y - up)] for up in range(0, 201, 40)])
    page.wait_for_function("() => scrollY > 50")


def test_the_trials_of_a_space_with_branches_can_be_explored(open_page):
    def loss(params, trial):
        value = params.get("depth", 0) / 10 + params.get("width", 0) + params["rate"]
        for step in range(3):
            trial.report(value + 1 / (1 + step), step)
        return value

    space = {
        "kind": {"choices": ["tree", HOSTILE]},
        "depth": {"low": 1, "high": 9, "type": "int", "when": {"kind": "tree"}},
        "width": {"low": 0.0, "high": 1.0, "when": {"kind": HOSTILE}},
        "rate": {"low": 1e-4, "high": 1, "log": True},
    }
    result = tune(loss, space, trials=60, searcher="random", report=True)
    page = open_page(result.out / "report.html")
    expect(block(page, "Convergence").locator(".plot")).to_be_in_viewport(ratio=0.8)
    expect(block(page, "The best trial")).to_be_in_viewport()

    parallel = block(page, "Parallel coordinates")
    expect(parallel.locator(".scatterlayer path.js-line")).to_have_count(
        60 + 5
    )  # the trials, and the axes
    expect(parallel.get_by_text("not used")).to_have_count(2)
    expect(block(page, "Score against each").locator("figure")).to_have_count(4)

    curve = block(page, "Learning curves").locator(".scatterlayer path.js-line").last
    curve.scroll_into_view_if_needed()
    box = curve.bounding_box()
    page.mouse.move(box["x"] + box["width"] - 3, box["y"] + box["height"] - 1)
    expect(block(page, "Learning curves").locator(".hoverlayer")).to_contain_text(
        re.compile(r"trial \d+")
    )

    table = block(page, "Trials, best first")
    rows = table.locator("tbody tr")
    expect(rows).to_have_count(60)
    table.get_by_role("button", name="rate").press("Enter")
    expect(rows.first.locator("td").first).to_have_text(str(result.trials["params_rate"].idxmin()))
    table.get_by_role("searchbox").fill("tree depth>5")
    expect(rows).to_have_count(int((result.trials["params_depth"] > 5).sum()))


def test_a_networks_stations_link_to_their_details_and_count_only_if_significant(open_page):
    gauges = {f"s{n}": catchment(200, seed=n) for n in range(4)} | {"<b>short": catchment(9)}
    frame = pd.concat(own.assign(station=name) for name, own in gauges.items())
    result = forecast(frame, set={"data.inputs": ["rain"]}, trials=2, report=True)
    page = open_page(result.out / "report.html")
    ahead = sum(each["skill"]["gain_interval"][0] > 0 for each in result.summary["searches"])
    expect(page.locator(".verdict")).to_contain_text(f"at {ahead} of 4 stations")
    stations = block(page, "Stations")
    rows = stations.locator("tbody tr")
    expect(rows.first).to_contain_text("<b>short")

    stations.get_by_role("button", name="NSE").click()
    scores = result.scores.query("split == 'test' and forecast == 'model'")["nse"]
    shown = rows.locator("td:nth-child(3)").all_inner_texts()
    assert [text for text in shown if text != "-"] == [f"{nse:.3f}" for nse in sorted(scores)]
    stations.get_by_role("searchbox").fill("s2")
    rows.get_by_role("link").click()
    expect(page.get_by_role("heading", name="Hydrograph: s2")).to_be_in_viewport()


def test_two_folders_open_on_what_was_chosen_and_both_columns_fit_a_phone(open_page, tmp_path):
    for space in ("ssa-linear", "ssa-svr"):
        forecast(catchment(), space=space, trials=2, leads=[1, 2], out=space)
    assert invoke("report", "ssa-linear", "ssa-svr").exit_code == 0
    page = open_page(tmp_path / "comparison.html", PHONE)
    expect(page.locator(".verdict")).to_contain_text("space ssa-linear against ssa-svr")
    for title in ("What differs", "How the spaces differ"):
        box = block(page, title).locator("th").last.bounding_box()
        assert box["x"] + box["width"] <= 390


def test_a_comparison_of_searchers_opens_on_their_convergence(open_page):
    keys = {"seeds": 2, "trials": 5, "workers": 0, "quiet": True}
    result = hydrotune.compare(
        lambda p: p["x"] ** 2, ["ga"], space={"x": {"low": -1, "high": 1}}, **keys
    )
    page = open_page(result.out / "report.html")
    legend = block(page, "Convergence of the searchers").locator(".legend")
    expect(legend).to_be_in_viewport()
    expect(legend).to_contain_text("random")
