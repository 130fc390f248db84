"""Reads time series in XML: WaterML 2, and the PI-XML of the forecasting system Delft-FEWS.

`document` parses the text, `waterml` and `fews` each find the series of their format, and `series`
puts those into one table.
"""

import re

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.layouts.xml import fews, waterml
from hydrotune.records.layouts.xml.document import parse_document
from hydrotune.records.layouts.xml.series import table_of_series
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table
from hydrotune.records.unpacking.decoding import decode, marked_encoding

# Matches how XML begins. One tag alone is not enough: it may be a column's name, as in <DATE>,<Q>,
# or the <pre> above a table of text.
_START = re.compile(
    r"\ufeff?\s*<("
    r"\?xml|!doctype|!--|html"  # a declaration, a comment or a web page
    r"|[\w:.-]+\s[^<>]*xmlns"  # a tag with a namespace: <wml2:Collection xmlns:wml2=...
    r"|[\w:.-]+[^<>]*>\s*<[^<>]+>.*</"  # two tags, and later a closing one: <a><b>1</b>
    r")",
    re.IGNORECASE | re.DOTALL,
)
_WEB_PAGE = re.compile(r"<(!doctype )?html", re.IGNORECASE)  # "<html" or "<!DOCTYPE html"


def recognises(content: bytes) -> bool:
    """Return whether the file begins like XML. A web page counts, so that `read` can name it."""
    return bool(_START.match(content[:4000].decode(marked_encoding(content) or "utf-8", "ignore")))


def read(content: bytes, options: ReadOptions) -> Table:
    """Return a table with a column for each variable in the file."""
    if len(content) > limits.MAX_XML_BYTES:
        raise InputError(
            f"it is over the limit of {limits.MAX_XML_BYTES // 2**20} MiB for XML. "
            "Download a shorter period, or the CSV form."
        )
    text = decode(content, options.encoding)[0]
    if _WEB_PAGE.search(text[:1000]):
        raise InputError("this is a web page. Download the record itself, for example as CSV.")
    root = parse_document(text)
    if all_series := waterml.find_series(root):
        return table_of_series(all_series, options, "WaterML 2")
    if all_series := fews.find_series(root):
        return table_of_series(all_series, options, "Delft-FEWS PI-XML", fews.declared_zones(root))
    raise InputError(
        f"this XML (<{root.tag[:60]}>) holds no time series in WaterML 2 or Delft-FEWS PI-XML. If "
        "it is a service's error message, download it again. Otherwise give the record as CSV."
    )
