"""Files in the layouts of water agencies read as the expected.json beside them says."""

import json
from pathlib import Path

import pytest

from support import DATA, invoke, needs_data

INVENTED = Path(__file__).with_name("cases")
REAL = DATA / "formats"


def cases(folder):
    """Return a test's parameters for each file that the folder's expected.json lists."""
    listing = folder / "expected.json"
    entries = [{"file": "none"}]  # so that a missing folder shows as a skipped test
    if listing.exists():
        entries = json.loads(listing.read_text(encoding="utf-8"))
    marks = [needs_data] if folder == REAL else []
    return [
        pytest.param(folder / case["file"], case, id=case["file"], marks=marks) for case in entries
    ]


# The reader's name for each column that expected.json only describes.
OUR_NAMES = {
    "(no header; 5th field)": "column 5",
    "(no header; 1st value after the date)": "rain_mm",
    "(no header; 3rd value after the date)": "flow_mm",
    "(no header; the field after the time)": "column 2",
    "(no header; 2nd field)": "column 2",
    "(no header; 6th field)": "column 6",
    "(no header; 3rd field)": "column 3",
    "(no header; 9th field)": "column 9",
    "(no header; the first gauge)": "column 3",
    "wml2:value": "value",
    "Flow01..Flow31": "Flow",
    **dict.fromkeys(("JAN..DEC", "1h..24h", "1日..31日"), "value"),
}


@pytest.mark.parametrize(("file", "case"), cases(INVENTED) + cases(REAL))
def test_an_agency_file_reads_as_expected(file, case):
    options = [f"--select={name}={value}" for name, value in case.get("select", {}).items()]
    result = invoke("inspect", file, "--json", *options)
    assert result.exit_code == 0, result.stderr
    read = json.loads(result.stdout)
    columns = {column["name"]: column for column in read["columns"]}
    assert read["step"] == case["step"]
    for wanted in (case, *case.get("other_columns", [])):
        column = columns[OUR_NAMES.get(wanted["value_column"], wanted["value_column"])]
        assert (column["first"], column["last"]) == (wanted["first_date"], wanted["last_date"])
        assert (column["count"], column["missing"]) == (wanted["n_values"], wanted["n_missing"])
        assert column["sum"] == pytest.approx(wanted["sum"], rel=1e-6, abs=wanted.get("within", 0))
        assert column["max"] == pytest.approx(wanted.get("max", column["max"]))
    if file.parent == INVENTED:
        assert case.get("warning", "") in result.stderr
        assert bool(result.stderr) == ("warning" in case)
