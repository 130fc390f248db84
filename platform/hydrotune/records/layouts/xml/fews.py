"""Finds the series in PI-XML, the exchange format of the forecasting system Delft-FEWS.

A file has one time zone. Each series has a header, and an "event" for each value:

    <series>
      <header><locationId>A1</locationId><parameterId>Q.obs</parameterId>...</header>
      <event date="1999-03-12" time="06:00:00" value="1.5" flag="0"/>
    </series>
"""

from xml.etree.ElementTree import Element

from hydrotune.errors import InputError
from hydrotune.records.layouts.xml.document import text_of
from hydrotune.records.layouts.xml.series import XmlSeries
from hydrotune.records.times import zones
from hydrotune.records.times.zones import Zone

_PLACE_BY_ABBREVIATION = {
    "AET": "Australia/Sydney",
    "AWT": "Australia/Perth",
    "CET": "Europe/Berlin",
    "MET": "Europe/Berlin",
    "EET": "Europe/Athens",
    "WET": "Europe/Lisbon",
    "BST": "Europe/London",
    "NZT": "Pacific/Auckland",
    "PST": "America/Los_Angeles",
    "MST": "America/Denver",
    "CST": "America/Chicago",
    "EST": "America/New_York",
}
"""The place that each name in <daylightSavingObservingTimeZone> stands for."""
_UNRELIABLE_FLAGS = ("6", "7", "8")
_MISSING_FLAG = "9"
_QUALIFIER_TAGS = ("qualifierId", "ensembleId", "ensembleMemberIndex", "ensembleMemberId")
"""The parts of a header that tell apart the series of one variable at one station."""


def find_series(root: Element) -> list[XmlSeries]:
    """Return every series of the file."""
    return [
        _series(element, header)
        for element in root.iter("series")
        if (header := element.find("header")) is not None
    ]


def declared_zones(root: Element) -> tuple[Zone, ...]:
    """Return the zone of all events, which is given in hours east of UTC or by its name."""
    if name := text_of(root, ".//daylightSavingObservingTimeZone"):
        file_zones = zones.zones_in_fields({"timezone": _PLACE_BY_ABBREVIATION.get(name, name)})
    elif root.find(".//timeZone") is not None:
        name = text_of(root, ".//timeZone") or "0"
        file_zones = zones.zones_in_fields({"timezone": name})
    else:
        return ()
    if not file_zones:
        raise InputError(
            f"its time zone '{name[:40]}' is unknown. Write it in hours east of UTC, as in "
            "<timeZone>1.0</timeZone>."
        )
    return file_zones


def _series(element: Element, header: Element) -> XmlSeries:
    """Return the series in one <series> element."""
    events = element.findall("event")
    missing_mark = text_of(header, "missVal")
    qualifiers = [
        (qualifier.text or "").strip()
        for tag in _QUALIFIER_TAGS
        for qualifier in header.findall(tag)
    ]
    values = [_value(event, missing_mark) for event in events]
    flags = [event.get("flag") for event, value in zip(events, values, strict=True) if value]
    return XmlSeries(
        station=text_of(header, "locationId") or text_of(header, "stationName"),
        name=text_of(header, "parameterId") or text_of(header, "parameter"),
        unit=text_of(header, "units"),
        times=[f"{event.get('date', '')} {event.get('time', '')}".strip() for event in events],
        values=values,
        qualifier=" ".join(qualifiers),
        usually_stamped_at_end=text_of(header, "type") in ("accumulative", "mean"),
        unreliable_count=sum(flag in _UNRELIABLE_FLAGS for flag in flags),
    )


def _value(event: Element, missing_mark: str) -> str:
    """Return an event's value, or an empty string if it is missing.

    `missing_mark` is the header's <missVal>. It is compared as a number too, since -999 is -999.0.
    """
    text = event.get("value", "").strip()
    if event.get("flag") == _MISSING_FLAG or text.lower() == "nan":
        return ""
    try:
        return "" if text == missing_mark or float(text) == float(missing_mark) else text
    except ValueError:
        return text
