"""MLflow's UI in headless Chromium, on one store that `hydrotune ui` serves to all the tests."""

import contextlib
import re
import shutil
from dataclasses import dataclass

import optuna
import pytest
from playwright.sync_api import expect, sync_playwright

import hydrotune
from processes import Family, driver
from support import PLANE, bowl, catchment, forecast, free_port, wait_for

pytestmark = pytest.mark.system
expect.set_options(timeout=60_000)

# Parallel coordinates are drawn on a canvas. This keeps the number of its lines in `data-lines`.
COUNT_LINES = """
const context = CanvasRenderingContext2D.prototype, {stroke, clearRect} = context;
context.stroke = function (...args) {
    this.canvas.dataset.lines = Number(this.canvas.dataset.lines ?? 0) + 1;
    stroke.apply(this, args);
};
context.clearRect = function (...args) {
    this.canvas.dataset.lines = 0;
    clearRect.apply(this, args);
};
"""


def two_branches(trial):
    x = trial.suggest_float("x", 0, 1)
    trial.suggest_int("constant", 1, 1)
    if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
        x += trial.suggest_float("depth", 0, 1)
    else:
        x += trial.suggest_float("units", 0, 1)
    if trial.number == 3:
        raise optuna.TrialPruned
    return x


@dataclass
class Site:
    ui: Family
    root: str
    link: str
    river: hydrotune.Result
    branches: hydrotune.Result
    comparison: hydrotune.Result

    def view(self, result, name):
        return f"{self.root}/{result.summary['mlflow']['views'][name]}"


@pytest.fixture(scope="module")
def site(_migrated_store, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("ui"), free_port()
    store = f"sqlite:///{shutil.copy(_migrated_store, folder / 'store.db')}"
    keys = {"workers": 0, "report": False, "quiet": True, "tracking_uri": store}
    with contextlib.ExitStack() as stack:
        with contextlib.chdir(folder):
            river = forecast(catchment(), name="river", leads=[1, 2], trials=3, **keys)
            branches = hydrotune.run(two_branches, searcher="random", trials=12, **keys)
            comparison = hydrotune.compare(bowl, ["ga", "pso"], 2, space=PLANE, trials=6, **keys)
            for result in (river, branches, comparison):
                assert result.summary and len(result.trials)  # These are read from relative paths.
            ui = stack.enter_context(driver("ui", "--tracking-uri", store, "--port", port))
            [link] = wait_for(lambda: re.findall(r"http://\S+/#\S+", ui.log.read_text()))
        yield Site(ui, f"http://127.0.0.1:{port}", link, river, branches, comparison)
        ui.process.terminate()
        wait_for(lambda: not ui.members(), 60)


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    # No name but the loopback address resolves, so nothing can leave the machine.
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=offline)
        yield browser.new_page(viewport={"width": 2400, "height": 2200})
        browser.close()


def show_charts(page):
    page.locator("label:has(input[value=CHART])").click()


def trial_links(page):
    return page.get_by_role("link", name=re.compile(r"^trial \d"))


def cells(page, column):
    return page.locator(f'[role=gridcell][col-id*="{column}"]')


def follow(page, name):
    """Click a link in a description, and return the tab that it opens."""
    with page.expect_popup() as popup:
        page.get_by_role("link", name=name).click()
    return popup.value


def test_mlflow_opens_on_the_searches_and_has_a_view_of_the_best_trials(site, page):
    connections = [each for member in site.ui.members() for each in member.net_connections()]
    assert {each.laddr.ip for each in connections if each.status == "LISTEN"} == {"127.0.0.1"}
    assert site.link == site.view(site.comparison, "searches")

    page.goto(site.link)
    expect(page.get_by_role("link", name=re.compile(r", seed \d"))).to_have_count(6)
    expect(trial_links(page)).to_have_count(0)
    for column in ("best_value", "searcher", "best.x", "progress"):
        expect(page.get_by_role("columnheader", name=column).first).to_be_visible()
    expect(page.get_by_text("6/6", exact=True)).to_have_count(6)
    for searcher in ("ga", "pso", "random"):
        expect(page.get_by_text(f"Group: {searcher}")).to_be_visible()
    show_charts(page)
    chart = page.locator(".js-plotly-plot").first
    expect(chart.locator(".scatterlayer .trace")).to_have_count(12)  # smoothed, and as logged
    wait_for(lambda: chart.evaluate("(plot) => plot.data.every((t) => t.y?.length == 6)"))
    curves = chart.evaluate("(plot) => plot.data.map((trace) => trace.y)")
    assert curves[::2] == curves[1::2]
    lines = chart.evaluate("(plot) => plot.data.map((t) => [t.name, t.marker?.color])")
    # A curve as logged has the colour of the smoothed one, with two more digits for opacity.
    colours = {(name.split(",")[0], colour[:7]) for name, colour in lines if "seed" in (name or "")}
    assert len(colours) == len({colour for _, colour in colours}) == 3

    page.goto("about:blank")
    page.goto(site.view(site.comparison, "trials"))
    best = site.comparison.trials.sort_values("value").iloc[0]
    expect(page.locator('[row-index="0"]').get_by_text(str(best["params_x"]))).to_be_visible()
    expect(page.get_by_role("link", name=re.compile(r", seed \d"))).to_have_count(0)
    expect(cells(page, "searcher").filter(has_text="pso")).to_have_count(12)
    expect(cells(page, "search_seed").filter(has_text="1")).to_have_count(18)
    show_charts(page)
    expect(page.locator(".parcoords .dimension")).to_have_count(3)


def test_every_complete_trial_is_drawn_and_each_branch_has_a_chart(site, page):
    page.add_init_script(COUNT_LINES)
    page.goto(site.view(site.branches, "trials"))
    expect(cells(page, "state").filter(has_text="PRUNED")).to_have_count(1)
    show_charts(page)
    charts = page.locator(".parcoords")
    expect(charts).to_have_count(3)
    expect(page.get_by_text("All complete trials")).to_be_visible()
    expect(charts.first.locator(".label")).to_have_text(["model", "x", "value"])
    expect(charts.first.locator("canvas.foreground")).to_have_attribute("data-lines", "11")
    complete = site.branches.trials.query("state == 'COMPLETE'")
    for model, axis in (("tree", "depth"), ("net", "units")):
        expect(page.get_by_text(f"Only model = {model}")).to_be_visible()
        count = (complete["params_model"] == model).sum()
        canvas = charts.filter(has_text=axis).locator("canvas.foreground")
        expect(canvas).to_have_attribute("data-lines", str(count))


def test_a_search_leads_to_its_own_trials_and_to_its_best(site, page):
    page.goto(site.view(site.river, "trials"))
    expect(page.get_by_text(re.compile(r"Group: [12]"))).to_have_count(2)
    page.goto("about:blank")
    page.goto(site.view(site.river, "searches"))
    page.get_by_role("link", name=re.compile("^lead 2")).click()
    expect(page.locator("p", has_text="best_value scores trial")).to_be_visible()

    trials = follow(page, "Trials of this search")
    expect(trial_links(trials)).to_have_count(3)
    expect(cells(trials, "state")).to_have_text(["COMPLETE"] * 3)
    trials.close()
    best = follow(page, "Best trial")
    search = site.river.summary["searches"][1]
    expect(best.get_by_role("heading", name=f"trial {search['best_trial']}")).to_be_visible()
    expect(best.get_by_text(search["best_run_id"]).first).to_be_visible()


def test_the_switch_to_model_training_lasts_and_models_are_told_apart(site, page):
    page.goto(f"{site.root}/#/experiments")
    page.get_by_text("Model training", exact=True).click()
    page.reload()
    page.get_by_role("link", name="river").click()
    expect(page.get_by_role("link", name=re.compile(r"^lead \d"))).to_have_count(2)

    page.get_by_role("link", name="Models", exact=True).click()
    expect(page.get_by_role("link", name="river, lead 1")).to_be_visible()
    page.get_by_role("link", name="river, lead 2").click()
    expect(page.get_by_text("The final model of a search")).to_be_visible()
    expect(page.get_by_text("train_nse", exact=True)).to_be_visible()
    expect(page.get_by_text(re.compile(r"^best\.\w")).first).to_be_visible()
