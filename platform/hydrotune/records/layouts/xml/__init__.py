"""Time series in XML: WaterML 2 and Delft-FEWS PI-XML."""

import re

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.layouts.xml import fews, waterml
from hydrotune.records.layouts.xml.document import parse_document
from hydrotune.records.layouts.xml.series import table_of_series
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table
from hydrotune.records.unpacking.decoding import decode, marked_encoding

# One tag alone may be a column's name, as in <DATE>,<Q>, or the <pre> above a table of text.
_START = re.compile(
    r"\ufeff?\s*<(\?xml|!doctype|!--|html|[\w:.-]+\s[^<>]*xmlns|[\w:.-]+[^<>]*>\s*<[^<>]+>.*</)",
    re.IGNORECASE | re.DOTALL,
)


def recognises(content: bytes) -> bool:
    return bool(_START.match(content[:4000].decode(marked_encoding(content) or "utf-8", "ignore")))


def read(content: bytes, options: ReadOptions) -> Table:
    if len(content) > limits.MOST_XML_BYTES:
        raise InputError(
            f"it is over the limit of {limits.MOST_XML_BYTES // 2**20} MiB for XML. "
            "Download a shorter period, or the CSV form."
        )
    text = decode(content, options.encoding)[0]
    if re.search(r"<(!doctype )?html", text[:1000], re.IGNORECASE):
        raise InputError("this is a web page. Download the record itself, for example as CSV.")
    root = parse_document(text)
    if found := waterml.find_series(root):
        return table_of_series(found, options, "WaterML 2")
    if found := fews.find_series(root):
        return table_of_series(found, options, "Delft-FEWS PI-XML", fews.declared_zones(root))
    raise InputError(
        f"this XML (<{root.tag[:60]}>) holds no time series in WaterML 2 or Delft-FEWS PI-XML. If "
        "it is a service's error message, download it again. Otherwise give the record as CSV."
    )
