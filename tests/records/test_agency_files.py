import json

import pytest

from support import DATA, invoke, needs_data

EXPECTED = DATA / "formats/expected.json"
CASES = (
    json.loads(EXPECTED.read_text(encoding="utf-8")) if EXPECTED.exists() else [{"file": "absent"}]
)
OUR_NAMES = {
    "(no header; 5th field)": "column 5",
    "(no header; 1st value after the date)": "rain_mm",
    "(no header; 3rd value after the date)": "flow_mm",
    "JAN..DEC": "value",
}


@needs_data
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_an_agency_file_reads_as_expected(case):
    options = [f"--select={name}={value}" for name, value in case.get("select", {}).items()]
    result = invoke("inspect", DATA / "formats" / case["file"], "--json", *options)
    assert result.exit_code == 0, result.stderr
    read = json.loads(result.stdout)
    columns = {column["name"]: column for column in read["columns"]}
    assert read["step"] == case["step"]
    for wanted in (case, *case.get("other_columns", [])):
        column = columns[OUR_NAMES.get(wanted["value_column"], wanted["value_column"])]
        assert (column["first"], column["last"]) == (wanted["first_date"], wanted["last_date"])
        assert (column["count"], column["missing"]) == (wanted["n_values"], wanted["n_missing"])
        assert (column["sum"], column["max"]) == pytest.approx((wanted["sum"], wanted["max"]))
