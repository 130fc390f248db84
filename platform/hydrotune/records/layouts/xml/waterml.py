"""Finds the series in WaterML 2, the Open Geospatial Consortium's format for water observations.

An <OM_Observation> names the station (<featureOfInterest>) and the variable (<observedProperty>).
Its <result> is a series of points. Each point has a time and a value, or only a value if the
series gives a <baseTime> and a <spacing>.
"""

import re
from xml.etree.ElementTree import Element

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.layouts.xml.document import text_of
from hydrotune.records.layouts.xml.series import XmlSeries
from hydrotune.records.tables.timing import AT_END, AT_START, UNSTATED

_SERIES_TAGS = ("MeasurementTimeseries", "Timeseries", "TimeseriesTVP")
# Matches a duration in ISO 8601, such as "P1D" (a day), "P1M" (a month) or "PT15M" (15 minutes).
_DURATION = re.compile(
    r"P(?:(?P<years>\d{1,4})Y)?(?:(?P<months>\d{1,4})M)?(?:(?P<weeks>\d{1,4})W)?"
    r"(?:(?P<days>\d{1,6})D)?"
    r"(?:T(?:(?P<hours>\d{1,6})H)?(?:(?P<minutes>\d{1,8})M)?(?:(?P<seconds>\d{1,9})(?:\.0+)?S)?)?"
)
# Matches a date that has a zone and no time of day: "1999-03-12Z" or "1999-03-12+01:00".
_DATE_WITH_ZONE = re.compile(r"(\d{4}-\d\d-\d\d)(Z|[-+]\d\d:\d\d)")


def find_series(root: Element) -> list[XmlSeries]:
    """Return every series of measurements, with the station and variable of its observation."""
    elements = [
        element
        for tag in _SERIES_TAGS
        for element in root.iter(tag)
        if tag == "MeasurementTimeseries" or element.find("point") is not None
    ]
    if not elements:
        return []
    # One element may refer to another with href="#id".
    by_id = {f"#{element.get('id')}": element for element in root.iter() if element.get("id")}
    observation_of = {
        element: observation
        for observation in root.iter("OM_Observation")
        for element in observation.iterfind("result/*")
    }
    empty = Element("")
    all_series = [
        _series(element, observation_of.get(element, empty), by_id) for element in elements
    ]
    # An observation with another kind of result becomes an empty series, which gets a warning.
    with_series = {observation_of.get(element) for element in elements}
    for observation in root.iter("OM_Observation"):
        if observation not in with_series:
            all_series.append(_series(empty, observation, by_id))
    return all_series


def _series(element: Element, observation: Element, by_id: dict[str, Element]) -> XmlSeries:
    """Return the series in `element`, which is the result of `observation`."""
    points = element.findall("point/*")
    name = _title(observation.find("observedProperty"))
    times = [_with_time_of_day(text_of(point, "time")) for point in points]
    if not all(times):
        computed_times = _equidistant_times(element, len(points))
        times = [time or computed for time, computed in zip(times, computed_times, strict=True)]
    default_unit = _unit(element.find("defaultPointMetadata"))
    units = {_unit(point) or default_unit for point in points if _value(point)} - {""}
    if len(units) > 1:
        raise InputError(
            f"the values of {name or 'a series'} are in several units: {', '.join(sorted(units))}. "
            "Download them in one unit."
        )
    interpolation_type = element.find(".//interpolationType")
    return XmlSeries(
        station=_station(observation.find("featureOfInterest"), by_id),
        name=name,
        unit=units.pop() if units else default_unit,
        times=times,
        values=[_value(point) for point in points],
        qualifier=_title(observation.find("procedure")) or _title(interpolation_type),
        stamped=_stamped_side(interpolation_type),
        is_running_total=text_of(element, "metadata//cumulative") in ("true", "1"),
    )


def _with_time_of_day(stamp: str) -> str:
    """Write "1999-03-12+01:00" as "1999-03-12T00:00+01:00". Other stamps stay as they are."""
    return _DATE_WITH_ZONE.sub(r"\1T00:00\2", stamp)


def _stamped_side(interpolation_type: Element | None) -> int:
    """Return where the stamps lie in their intervals, according to an <interpolationType>.

    A type such as TotalPrec covers the preceding interval, and AverageSucc the succeeding one.
    """
    if interpolation_type is None:
        return UNSTATED
    words = f"{interpolation_type.get('href')} {interpolation_type.get('title')}".lower()
    if re.search(r"prec\b|preced", words):  # "totalprec" or "preceding", but not "precipitation"
        return AT_END
    return AT_START if "succ" in words else UNSTATED


def _value(point: Element) -> str:
    """Return a point's value, or an empty string if the point is in any way marked as missing."""
    value = point.find("value")
    if value is None or value.get("nil") in ("true", "1"):
        return ""
    quality = point.find("metadata//quality")
    if quality is not None and _last_part(quality.get("href", "")).lower() == "missing":
        return ""
    if point.find("metadata//nilReason") is not None:
        return ""
    return "".join(value.itertext()).strip()


def _unit(element: Element | None) -> str:
    """Return the unit of measure (uom) of a point or of the default metadata, or else ''."""
    if element is None:
        return ""
    if (unit := element.find(".//uom")) is not None:
        return unit.get("code") or unit.get("uom") or _title(unit)
    value = element.find("value")
    return "" if value is None else value.get("uom", "")


def _station(feature: Element | None, by_id: dict[str, Element]) -> str:
    """Return the station's identifier, which unlike its name is unique."""
    if feature is None:
        return ""
    described = by_id.get(feature.get("href", ""), feature)
    identifier = _last_part(text_of(described, ".//identifier") or feature.get("href", ""))
    return identifier or feature.get("title") or text_of(described, ".//name")


def _title(reference: Element | None) -> str:
    """Return a reference's title, or else the last part of its address."""
    if reference is None:
        return ""
    address = reference.get("href") or (reference.text or "").strip()
    return reference.get("title") or _last_part(address)


def _last_part(address: str) -> str:
    """Return "Q" for an address such as "https://example.org/variables/Q" or "urn:example:Q"."""
    separators = r"[/#=:]" if address.startswith("urn:") else r"[/#=]"
    return re.split(separators, address.rstrip("/"))[-1]


def _equidistant_times(element: Element, count: int) -> list[str]:
    """Return `count` times from the series' <baseTime> and <spacing>."""
    base_time = text_of(element, "metadata//baseTime")
    spacing = text_of(element, "metadata//spacing")
    if not (base_time or spacing):
        return [""] * count  # the reader reports the first value that has no time
    error = InputError(
        f"baseTime '{base_time[:40]}' and spacing '{spacing[:40]}' give no times. Write them as in "
        "2020-01-31T00:00:00Z and PT1H."
    )
    duration = _DURATION.fullmatch(spacing)
    if not duration:
        raise error
    step = {unit: int(amount) for unit, amount in duration.groupdict().items() if amount}
    if not any(step.values()):
        raise error
    try:
        start = pd.to_datetime(_with_time_of_day(base_time), format="ISO8601")
        if step.get("years") or step.get("months"):
            # Each time counts from the start, so that a short February does not shorten March.
            times = [
                start + pd.DateOffset(**{unit: amount * index for unit, amount in step.items()})
                for index in range(count)
            ]
        else:
            times = list(pd.date_range(start, periods=count, freq=pd.Timedelta(**step), unit="s"))
        return [time.isoformat() for time in times]
    except (ValueError, OverflowError, TypeError):
        raise error from None
