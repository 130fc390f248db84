"""Delft-FEWS PI-XML: series of events, each with a header, under one time zone."""

from xml.etree.ElementTree import Element

from hydrotune.errors import InputError
from hydrotune.records.layouts.xml.document import text_of
from hydrotune.records.layouts.xml.series import Series
from hydrotune.records.times import zones
from hydrotune.records.times.zones import Zone

_PLACES = {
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
"""Short names of zones that observe daylight saving."""
_UNRELIABLE_FLAGS, _MISSING_FLAG = ("6", "7", "8"), "9"


def find_series(root: Element) -> list[Series]:
    """Return every series of the file."""
    return [
        _series(element, header)
        for element in root.iter("series")
        if (header := element.find("header")) is not None
    ]


def declared_zones(root: Element) -> tuple[Zone, ...]:
    """Return the zone of all events, which is given in hours east of UTC or by its name."""
    if name := text_of(root, ".//daylightSavingObservingTimeZone"):
        found = zones.zones_in_fields({"timezone": _PLACES.get(name, name)})
    elif root.find(".//timeZone") is not None:
        name = text_of(root, ".//timeZone") or "0"
        found = zones.zones_in_fields({"timezone": name})
    else:
        return ()
    if not found:
        raise InputError(
            f"its time zone '{name[:40]}' is unknown. Write it in hours east of UTC, as in "
            "<timeZone>1.0</timeZone>."
        )
    return found


def _series(element: Element, header: Element) -> Series:
    events = element.findall("event")
    missing = text_of(header, "missVal")
    qualifiers = [
        (own.text or "").strip()
        for tag in ("qualifierId", "ensembleId", "ensembleMemberIndex", "ensembleMemberId")
        for own in header.findall(tag)
    ]
    values = [_value(event, missing) for event in events]
    flags = [event.get("flag") for event, value in zip(events, values, strict=True) if value]
    return Series(
        station=text_of(header, "locationId") or text_of(header, "stationName"),
        name=text_of(header, "parameterId") or text_of(header, "parameter"),
        unit=text_of(header, "units"),
        times=[f"{event.get('date', '')} {event.get('time', '')}".strip() for event in events],
        values=values,
        qualifier=" ".join(qualifiers),
        usually_stamped_at_end=text_of(header, "type") in ("accumulative", "mean"),
        unreliable=sum(flag in _UNRELIABLE_FLAGS for flag in flags),
    )


def _value(event: Element, missing: str) -> str:
    """Return an empty string for a missing value. `missVal` may be written -999 or -999.0."""
    text = event.get("value", "").strip()
    if event.get("flag") == _MISSING_FLAG or text.lower() == "nan":
        return ""
    try:
        return "" if text == missing or float(text) == float(missing) else text
    except ValueError:
        return text
