"""WaterML 2: series of time and value pairs, or of values with a start and a spacing."""

import re
from xml.etree.ElementTree import Element

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.layouts.xml.document import text_of
from hydrotune.records.layouts.xml.series import Series
from hydrotune.records.tables.timing import AT_END, AT_START, UNSTATED

_SERIES_TAGS = ("MeasurementTimeseries", "Timeseries", "TimeseriesTVP")
_DURATION = re.compile(
    r"P(?:(?P<years>\d{1,4})Y)?(?:(?P<months>\d{1,4})M)?(?:(?P<weeks>\d{1,4})W)?"
    r"(?:(?P<days>\d{1,6})D)?"
    r"(?:T(?:(?P<hours>\d{1,6})H)?(?:(?P<minutes>\d{1,8})M)?(?:(?P<seconds>\d{1,9})(?:\.0+)?S)?)?"
)
_DATE_WITH_ZONE = re.compile(r"(\d{4}-\d\d-\d\d)(Z|[-+]\d\d:\d\d)")


def find_series(root: Element) -> list[Series]:
    """Return every series of measurements, with the station and variable of its observation."""
    by_id = {f"#{own}": element for element in root.iter() if (own := element.get("id"))}
    observation_of = {
        element: observation
        for observation in root.iter("OM_Observation")
        for element in observation.iterfind("result/*")
    }
    elements = [
        element
        for tag in _SERIES_TAGS
        for element in root.iter(tag)
        if tag == "MeasurementTimeseries" or element.find("point") is not None
    ]
    nothing = Element("")
    found = [_series(element, observation_of.get(element, nothing), by_id) for element in elements]
    if found:  # an observation with another kind of result is named as having no values
        read = set(map(observation_of.get, elements))
        others = (own for own in root.iter("OM_Observation") if own not in read)
        found += [_series(nothing, observation, by_id) for observation in others]
    return found


def _series(element: Element, observation: Element, by_id: dict[str, Element]) -> Series:
    points = element.findall("point/*")
    name = _title(observation.find("observedProperty"))
    times = [_DATE_WITH_ZONE.sub(r"\1T00:00\2", text_of(point, "time")) for point in points]
    if not all(times):
        regular = _equidistant_times(element, len(points))
        times = [own or other for own, other in zip(times, regular, strict=True)]
    defaults = element.find("defaultPointMetadata")
    default_unit = _unit(defaults)
    units = {_unit(point) or default_unit for point in points if _value(point)} - {""}
    if len(units) > 1:
        raise InputError(
            f"the values of {name or 'a series'} are in several units: {', '.join(sorted(units))}. "
            "Download them in one unit."
        )
    stated = element.find(".//interpolationType")
    interpolation = "" if stated is None else f"{stated.get('href')} {stated.get('title')}"
    return Series(
        station=_station(observation.find("featureOfInterest"), by_id),
        name=name,
        unit=units.pop() if units else default_unit,
        times=times,
        values=[_value(point) for point in points],
        qualifier=_title(observation.find("procedure")) or _title(stated),
        stamped=_stamped(interpolation.lower()),
        is_running_total=text_of(element, "metadata//cumulative") in ("true", "1"),
    )


def _stamped(interpolation: str) -> int:
    """A type such as TotalPrec covers the preceding interval, and AverageSucc the next one."""
    if re.search(r"prec\b|preced", interpolation):
        return AT_END
    return AT_START if "succ" in interpolation else UNSTATED


def _value(point: Element) -> str:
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
    separators = r"[/#=:]" if address.startswith("urn:") else r"[/#=]"
    return re.split(separators, address.rstrip("/"))[-1]


def _equidistant_times(element: Element, count: int) -> list[str]:
    base, spacing = (text_of(element, f"metadata//{tag}") for tag in ("baseTime", "spacing"))
    if not (base or spacing):
        return [""] * count  # the reader reports the first value that has no time
    duration = _DURATION.fullmatch(spacing)
    parts = {key: int(n) for key, n in duration.groupdict().items() if n} if duration else {}
    problem = InputError(
        f"baseTime '{base[:40]}' and spacing '{spacing[:40]}' give no times. Write them as in "
        "2020-01-31T00:00:00Z and PT1H."
    )
    if not any(parts.values()):
        raise problem
    try:
        start = pd.to_datetime(_DATE_WITH_ZONE.sub(r"\1T00:00\2", base), format="ISO8601")
        if parts.get("years") or parts.get("months"):
            # Each time counts from the start, so that 31 January is followed by 31 March.
            steps = ({key: n * index for key, n in parts.items()} for index in range(count))
            return [(start + pd.DateOffset(**step)).isoformat() for step in steps]
        times = pd.date_range(start, periods=count, freq=pd.Timedelta(**parts), unit="s")
        return [time.isoformat() for time in times]
    except (ValueError, OverflowError, TypeError):
        raise problem from None
