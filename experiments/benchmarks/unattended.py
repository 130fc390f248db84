"""Faulty readings, `evaluate` and `p_any_above`, on twelve basins and a gauge of water level.

    python unattended.py [FOLDER]

Each record gets a search of `auto` that ends in 1995, and everything is measured on the years after
that. The searches are kept in FOLDER, if one is given, so that a second run is quick.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hydrotune
from common import data_folder, print_table, record

FIRST_NEW_YEAR = 1996
YEARS = range(FIRST_NEW_YEAR, FIRST_NEW_YEAR + 5)
DAYS_BETWEEN_FAULTS = 45
QUIETLY = {"workers": 0, "tracking_uri": "none", "quiet": True, "report": False}


def search(frame, out, leads):
    """Search for the first column from the others, unless `out` has that search already."""
    if not (out / "summary.json").exists():
        data = {"file": frame[: str(FIRST_NEW_YEAR - 1)], "target": frame.columns[0]}
        experiment = {"data": data | {"inputs": list(frame.columns[1:])}, "space": "auto"}
        hydrotune.run(experiment, trials=4, leads=leads, thresholds="q0.95", out=out, **QUIETLY)
    return out


def is_flagged(out, frame):
    """Return whether the forecast from each new origin has a suspect reading."""
    table = hydrotune.predict(out, frame, every_origin=True).query("lead == 1").set_index("origin")
    return table["flags"].str.contains("spike|flat|range")[str(FIRST_NEW_YEAR) :]


def spaced(days):
    """Return those of the days, in their order of preference, that are far from each other."""
    kept = []
    for day in days:
        if all(abs((day - other).days) > DAYS_BETWEEN_FAULTS for other in kept):
            kept.append(day)
    return pd.DatetimeIndex(kept)


def fault_counts(out, frame):
    """Return how many cases of each kind were flagged, and how many there were."""
    clean = is_flagged(out, frame)
    new = frame.loc[clean.index[10] : clean.index[-10]]
    flow = new["flow_mm"]
    rises = flow.diff().nlargest(len(flow) // 100).index
    storms = spaced(flow.diff().nlargest(len(flow) // 30).index)
    is_dry = (new["rain_mm"].rolling(4).sum() < 1) & (flow > 0)
    dry_days = spaced(flow[is_dry].sample(frac=1, random_state=0).index)
    any_days = spaced(flow[flow > 0].sample(frac=1, random_state=0).index)

    def flagged_with(days, values, judged):
        faulty = frame.copy()
        faulty.loc[days, "flow_mm"] = values
        return is_flagged(out, faulty)[judged]

    day = pd.Timedelta(days=1)
    stuck_days = pd.DatetimeIndex([storm + k * day for storm in storms for k in range(-2, 3)])
    stuck_values = np.repeat(frame["flow_mm"][storms - 3 * day].to_numpy(), 5)
    cases = {
        "tenfold, dry weather": flagged_with(dry_days, 10 * flow[dry_days], dry_days),
        "zero, any day": flagged_with(any_days, 0, any_days),
        "zero, in a storm": flagged_with(storms, 0, storms),
        "stuck for 5 days of a storm": flagged_with(stuck_days, stuck_values, storms + 2 * day),
        "clean origins": clean,
        "largest hundredth of rises": clean[rises],
    }
    return [
        {"case": name, "flagged": each.sum(), "cases": len(each)} for name, each in cases.items()
    ]


def verdicts(out, frame, change, name):
    """Yield whether `evaluate` objects to each new year, as it is and with a change."""
    target = frame.columns[0]
    for year in YEARS:
        start = pd.Timestamp(f"{year}-01-01")
        # A file that begins on the first of a year has none of the search's own readings.
        alone = frame[start : f"{year}-12-31"]
        whole = frame[: f"{year}-12-31"]
        is_new = whole.index.year >= FIRST_NEW_YEAR
        files = {
            "clean, one year": alone,
            "clean, all years so far": whole,
            f"{name}, one year": alone.assign(**{target: change(alone[target])}),
            f"{name}, the new years": whole.assign(
                **{target: whole[target].mask(is_new, change(whole[target]))}
            ),
            f"{name}, the whole file": whole.assign(**{target: change(whole[target])}),
        }
        for case, file in files.items():
            is_worse = hydrotune.evaluate(out, file)["worse"].any()
            yield {"case": case, "flagged": is_worse, "cases": 1}


def any_lead_cases(out, frame):
    """Return the chance of a flood within three days, and whether one came, for each origin."""
    table = hydrotune.predict(out, frame, every_origin=True)
    threshold = table.attrs["model"]["searches"][0]["thresholds"]["p_above_q0.95"]
    by_origin = table.set_index(["origin", "lead"]).unstack()
    each_lead = by_origin["p_above_q0.95"]
    highest = frame["flow_mm"].rolling(3).max().shift(-3)
    cases = {
        "chance": by_origin["p_any_above_q0.95", 3],
        "if independent": 1 - (1 - each_lead).prod(axis=1),
        "highest lead": each_lead.max(axis=1),
        "came": (highest > threshold).astype(float).where(highest.notna()),
    }
    return pd.DataFrame(cases)[str(FIRST_NEW_YEAR) :].dropna()


def print_shares(rows):
    totals = pd.DataFrame(rows).groupby("case", sort=False).sum()
    print_table(totals.assign(share=totals["flagged"] / totals["cases"]).reset_index())


def main(folder):
    faults, judged, floods = [], [], []
    for file in sorted((data_folder() / "basins").glob("*.csv")):
        frame = pd.read_csv(file, index_col="date", parse_dates=True)
        frame = frame.loc[: str(YEARS[-1]), ["flow_mm", "rain_mm", "temp_c", "pet_mm"]]
        out = search(frame, folder / file.stem, "1-3")
        faults += fault_counts(out, frame)
        judged += verdicts(out, frame, lambda flow: 2 * flow, "doubled")
        floods.append(any_lead_cases(out, frame))
        print(file.stem, file=sys.stderr, flush=True)

    aare = pd.read_csv(record("camels_ch_aare_brugg"), index_col="date", parse_dates=True)
    aare = aare[["level_m", "rain_mm", "temp_c"]]
    aare.index -= pd.DateOffset(years=20)  # to the years of the basins
    out = search(aare, folder / "aare", 1)
    judged += verdicts(out, aare, lambda level: level + 0.5, "datum up by 0.5 m")

    print_shares(faults)
    print_shares(judged)
    cases = pd.concat(floods)
    bins = cases.groupby(pd.cut(cases["chance"], [-1, 0.05, 0.2, 0.4, 0.6, 0.8, 1]), observed=True)
    print_table(bins[["chance", "came"]].mean().assign(origins=bins.size()))
    brier = (cases.drop(columns="came").sub(cases["came"], axis=0) ** 2).mean()
    print_table([brier.add_prefix("Brier score: ")], ".4f")


warnings.simplefilter("ignore", hydrotune.HydrotuneWarning)
with tempfile.TemporaryDirectory() as scratch:
    main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
