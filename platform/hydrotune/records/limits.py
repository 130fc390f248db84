"""Limits on what is read: well above real records, and checked before memory is used."""

MOST_BYTES = 2**30
"""For one file, after decompression."""
MOST_JSON_BYTES = 2**28
"""Parsed, JSON takes about ten times its size."""
MOST_XML_BYTES = 2**28
MOST_XML_ELEMENTS = 5_000_000
"""Parsed, each element takes a few hundred bytes."""
MOST_XML_DEPTH = 100
MOST_STEPS = 20_000_000
MOST_VALUES = 200_000_000
"""Steps times columns."""
MOST_COLUMNS = 20_000
MOST_WEATHER_VARIABLES = 50
MOST_STATIONS = 100_000
MOST_PREAMBLE_LINES = 2000
MOST_CELLS = 50_000_000
"""In one sheet of a workbook, empty ones included."""
