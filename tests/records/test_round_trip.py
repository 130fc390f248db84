"""A record written in any supported dialect reads back equal."""

import csv
import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hydrotune.records.reader import read_record

DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%Y%m%d", "%d-%b-%Y", "parts"]


@settings(max_examples=250)
@given(
    seed=st.integers(0, 10_000),
    step=st.sampled_from(["h", "D", "MS"]),
    date=st.sampled_from(DATES),
    delimiter=st.sampled_from(",;\t "),
    decimal=st.sampled_from(".,"),
    grouped=st.booleans(),
    mark=st.sampled_from(["", "NA", "---", "-999", "-9999"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(
        st.sampled_from(
            ["title", "units", "footer", "gzip", "reversed", "duplicate", "quoted", "absent"]
        )
    ),
)
def test_round_trip(
    seed, step, date, delimiter, decimal, grouped, mark, encoding, line_end, extras
):
    assume(mark or delimiter != " ")
    rng = np.random.default_rng(seed)
    start = pd.Timestamp(year=1940 + seed % 70, month=1 + seed % 12, day=1)
    times = pd.date_range(start, periods={"h": 330, "D": 50, "MS": 50}[step], freq=step)
    truth = pd.DataFrame(rng.gamma(0.5, 900, (len(times), 2)).round(2), times, ["rain", "débit"])
    truth.iloc[5, 0] = truth.iloc[9] = np.nan

    def number(value):
        if np.isnan(value):
            return mark
        text = f"{value:,.2f}" if grouped else f"{value:.2f}"
        return text.translate(str.maketrans(".,", ",.")) if decimal == "," else text

    forms = {"Year": "%Y", "Month": "%m", "Day": "%d"} if date == "parts" else {"Date": date}
    if step == "h":
        forms["Time"] = "%H:%M"
    rows = [
        [*map(time.strftime, forms.values()), *map(number, row)] for time, row in truth.iterrows()
    ]
    if "absent" in extras:
        del rows[9]
    if "duplicate" in extras:
        rows.insert(3, rows[3])
    if "reversed" in extras:
        rows.reverse()
    top = [["Station", "Weir 12"], ["Created", "2020-02-03"], []] if "title" in extras else []
    top.append([*forms, *truth.columns])
    if "units" in extras:
        top.append(["-"] * len(forms) + ["mm", "m³/s"])
    footer = [[], ["End of data"]] if "footer" in extras else []
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if "quoted" in extras else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows([*top, *rows, *footer])
    content = text.getvalue().encode(encoding)
    Path("record").write_bytes(gzip.compress(content) if "gzip" in extras else content)

    record = read_record("record")
    assert record.step == step
    assert list(record.frame.index) == list(times)
    assert list(record.frame) == list(truth)
    np.testing.assert_array_equal(record.frame, truth)
