"""WaterML 2 and Delft-FEWS PI-XML."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hydrotune import InputError
from hydrotune.records import limits
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import ReadOptions
from hydrotune.records.reader import read_record, read_stations
from hydrotune.records.tables.stations import SeveralStations

DAYS = [f"2020-03-{day}T00:00:00+10:00" for day in (14, 15, 16)]
HOURS = [f"2020-03-14T{hour}:00:00+10:00" for hour in (10, 11, 12)]


def read(text, encoding="utf-8", **options):
    Path("r.xml").write_text(text, encoding=encoding)
    return read_record("r.xml", ReadOptions.model_validate(options))


def observation(name, times, values=(1.5, 0, 4), station="410001", kind="Continuous", metadata=""):
    """Return one series in WaterML 2. `kind` is its interpolation type."""
    points = "".join(
        "<wml2:point><wml2:MeasurementTVP>"
        + (f"<wml2:time>{time}</wml2:time>" if time else "")
        + ('<wml2:value xsi:nil="true"/>' if value is None else f"<wml2:value>{value}</wml2:value>")
        + "</wml2:MeasurementTVP></wml2:point>\n"
        for time, value in zip(times, values, strict=True)
    )
    return f"""<wml2:observationMember><om:OM_Observation>
      <om:observedProperty xlink:href="urn:example:1" xlink:title="{name}"/>
      <om:featureOfInterest xlink:href="urn:example:stations:{station}" xlink:title="Mühle"/>
      <om:result><wml2:MeasurementTimeseries>{metadata}
        <wml2:defaultPointMetadata><wml2:DefaultTVPMeasurementMetadata>
          <wml2:uom code="{"mm" if name == "Rain" else "m3/s"}"/>
          <wml2:interpolationType xlink:href="urn:example:interpolationType/{kind}"/>
        </wml2:DefaultTVPMeasurementMetadata></wml2:defaultPointMetadata>
        {points}
      </wml2:MeasurementTimeseries></om:result>
    </om:OM_Observation></wml2:observationMember>"""


def waterml(*observations):
    return f'<?xml version="1.0"?>\n<wml2:Collection>{"".join(observations)}</wml2:Collection>'


def series(name, times, values=(1.5, "-999.0", 4), station="A", kind="instantaneous", more=""):
    """Return one series in PI-XML. `more` is added to its header."""
    events = "".join(
        f'<event date="{time[:10]}" time="{time[11:19]}" value="{value}" flag="0"/>\n'
        for time, value in zip(times, values, strict=True)
    )
    return f"""<series><header><type>{kind}</type><locationId>{station}</locationId>
      <parameterId>{name}</parameterId>{more}<missVal>-999</missVal><units>m3/s</units>
    </header>{events}</series>"""


def fews(*parts, zone="<timeZone>9.5</timeZone>"):
    return f'<TimeSeries xmlns="urn:example:PI">{zone}{"".join(parts)}</TimeSeries>'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_waterml_gives_a_column_for_each_variable(encoding):
    text = waterml(observation("Flow", HOURS, (7, None, 9)), observation("Rain", HOURS))
    record = read(text, encoding)
    assert list(record.frame.index.hour) == [10, 11, 12]
    np.testing.assert_array_equal(record.frame, [[7, 1.5], [np.nan, 0], [9, 4]])
    assert (record.units, record.utc_offset) == ({"Flow": "m3/s", "Rain": "mm"}, 36_000)
    assert not record.warnings
    assert "repeated" not in " ".join(record.notes)


def test_each_waterml_series_is_dated_by_its_own_interval():
    flow = observation("Flow", DAYS, kind="AverageSucc")
    frame = read(waterml(flow, observation("Rain", DAYS, kind="TotalPrec"))).frame
    assert list(frame["Flow"].dropna().index.day) == [14, 15, 16]
    assert list(frame["Rain"].dropna().index.day) == [13, 14, 15]
    hourly = read(waterml(observation("Rain", HOURS, kind="TotalSucc")))
    assert list(hourly.frame.index.hour) == [11, 12, 13]


@pytest.mark.parametrize(
    ("base", "spacing", "last"),
    [
        ("2020-03-14T10:00:00Z", "PT15M", "2020-03-14 10:30"),
        ("2020-03-14+10:00", "P1D", "2020-03-16"),
        ("2020-01-31T00:00:00", "P1M", "2020-03-01"),
    ],
)
def test_equidistant_waterml(base, spacing, last):
    metadata = f"""<wml2:metadata><wml2:MeasurementTimeseriesMetadata>
      <wml2:baseTime>{base}</wml2:baseTime><wml2:spacing>{spacing}</wml2:spacing>
    </wml2:MeasurementTimeseriesMetadata></wml2:metadata>"""
    flow = read(waterml(observation("Flow", [""] * 3, metadata=metadata))).frame["Flow"]
    assert (list(flow), flow.index[-1]) == ([1.5, 0, 4], pd.Timestamp(last))


def test_stations_are_chosen_or_split_and_never_strung_together():
    later = [day.replace("-03-", "-04-") for day in DAYS]
    text = fews(series("Q", DAYS, station="2.27"), series("Q", later, (5, 6, 7), station="2.28"))
    with pytest.raises(SeveralStations, match=r"--select station=2\.27"):
        read(text)
    with pytest.raises(SeveralStations):
        read(text, select="series=Q")
    for select in ("station=2.28", "2.28"):
        assert list(read(text, select=select).frame["Q"]) == [5, 6, 7]
    parts = read_stations(InputFile.of("r.xml"), ReadOptions(), "station")
    assert list(read_record(parts["2.28"]).frame["Q"]) == [5, 6, 7]


def test_series_with_different_steps_must_be_chosen():
    text = waterml(observation("Flow", HOURS), observation("Rain", DAYS))
    with pytest.raises(InputError, match=r"different time steps.*--select series=Flow"):
        read(text)
    assert read(text, select="series=Flow").step == "h"


def test_fews_has_a_zone_a_missing_value_and_qualifiers():
    raw = series("Q.obs", HOURS, (1, 2, "NaN"), more="<qualifierId>raw</qualifierId>")
    record = read(fews(series("Q.obs", HOURS), raw, series("H.obs", [], [])))
    assert record.utc_offset == 9.5 * 3600
    assert list(record.frame) == ["Q.obs", "Q.obs raw"]
    np.testing.assert_array_equal(record.frame, [[1.5, 1], [np.nan, 2], [4, np.nan]])
    assert record.warnings == ["r.xml: A H.obs has no values that can be read, and is left out."]


def test_fews_with_daylight_saving():
    zone = "<daylightSavingObservingTimeZone>CET</daylightSavingObservingTimeZone>"
    times = [f"2021-03-28T0{hour}:00:00" for hour in (1, 3, 4)]
    assert list(read(fews(series("Q", times), zone=zone)).frame.index.hour) == [1, 2, 3]


def test_daily_totals_in_fews_get_a_warning_whose_remedies_work():
    text = fews(series("P.obs", DAYS, kind="accumulative"))
    assert "data.stamped=end" in read(text).warnings[0]
    for stamped, day in (("end", 13), ("start", 14)):
        record = read(text, stamped=stamped)
        assert (record.frame.index[0].day, record.warnings) == (day, [])


def test_a_series_in_two_periods_is_one_column():
    later = [day.replace("-1", "-2", 1) for day in DAYS]
    frame = read(waterml(observation("Flow", DAYS), observation("Flow", later))).frame
    assert frame.count().to_dict() == {"Flow": 6}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY q "1">]>' + fews(series("Q", DAYS, ["&q;"] * 3)), "entities"),
        ('<!DOCTYPE a [<!ENTITY q SYSTEM "q.txt">]><a>&q;</a>', "entities"),
        ('<!DOCTYPE a SYSTEM "a.dtd"><a>&q;</a>', "entities"),
        (waterml(observation("Flow", DAYS))[:-40], "cut short"),
        (waterml(observation("Flow", [DAYS[0], "", DAYS[2]])), "line 2: '' in time"),
        (fews(series("Q", DAYS), zone="<timeZone>home</timeZone>"), "time zone 'home'"),
        (fews(series("Q", [], [])), "has no values"),
        ("<error><text>No such station</text></error>", "holds no time series"),
        ("<!DOCTYPE html><html><p>Not found</html>", "web page"),
        ('<?xml version="1.0"?>' + "<a>" * 200, "over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_size_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_XML_BYTES", 100)
    with pytest.raises(InputError, match="over the limit"):
        read(fews(series("Q", DAYS)))


def test_a_header_in_angle_brackets_is_no_xml():
    assert len(read("<DATE>,<Q>\n2020-03-14,1\n2020-03-15,2\n").frame) == 2


@pytest.mark.parametrize(
    "mark", ['<wml2:quality xlink:href="urn:example:quality/missing"/>', "<wml2:nilReason/>"]
)
def test_a_waterml_value_that_its_metadata_call_missing_is_missing(mark):
    zero = "<wml2:value>0</wml2:value>"
    metadata = f"<wml2:metadata><wml2:Point>{mark}</wml2:Point></wml2:metadata>"
    record = read(waterml(observation("Flow", DAYS)).replace(zero, zero + metadata))
    np.testing.assert_array_equal(record.frame["Flow"], [1.5, np.nan, 4])


def test_an_observation_with_another_kind_of_result_is_named():
    ice = observation("Ice", DAYS).replace("MeasurementTimeseries", "CategoricalTimeseries")
    [doubt] = read(waterml(observation("Flow", DAYS), ice)).warnings
    assert "410001 Ice has no values that can be read" in doubt


def test_a_series_that_calls_itself_cumulative_gets_the_warning():
    metadata = "<wml2:metadata><a><wml2:cumulative>true</wml2:cumulative></a></wml2:metadata>"
    text = waterml(observation("Rain", HOURS, (1, 2, 5), metadata=metadata))
    assert "data.cumulative=Rain" in read(text).warnings[0]
    record = read(text, cumulative="Rain")
    assert (list(record.frame["Rain"][1:]), record.warnings) == ([1, 3], [])


def test_fews_flags_of_missing_and_unreliable_values():
    text = fews(series("Q", HOURS, (1, 2, 3))).replace('"2" flag="0"', '"2" flag="9"')
    record = read(text.replace('"3" flag="0"', '"3" flag="6"'))
    np.testing.assert_array_equal(record.frame["Q"], [1, np.nan, 3])
    assert "1 values that are flagged as unreliable" in record.warnings[0]


def test_hourly_totals_in_fews_cover_the_hour_before_their_stamp():
    assert read(fews(series("P", HOURS, kind="accumulative"))).stamped_at_end
    assert not read(fews(series("Q", HOURS))).stamped_at_end
