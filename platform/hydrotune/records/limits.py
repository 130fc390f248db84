"""The limits on the size of a file that is read.

The limits are well above real records. Each is checked before the memory would be used.
"""

MOST_BYTES = 2**30
"""The size of one file, after decompression."""
MOST_JSON_BYTES = 2**28
"""The size of a JSON file, which takes about ten times as much once it is parsed."""
MOST_XML_BYTES = 2**28
"""The size of an XML file."""
MOST_XML_ELEMENTS = 5_000_000
"""The elements in an XML file, each of which takes a few hundred bytes once it is parsed."""
MOST_XML_DEPTH = 100
"""How deeply XML elements may be nested."""
MOST_STEPS = 20_000_000
"""The time steps of a record, including those without values."""
MOST_VALUES = 200_000_000
"""The time steps of a record, multiplied by its columns."""
MOST_COLUMNS = 20_000
"""The columns of a table."""
MOST_WEATHER_VARIABLES = 50
"""The variables in an archive of weather forecasts."""
MOST_STATIONS = 100_000
"""The stations of a network."""
MOST_PREAMBLE_LINES = 2000
"""The lines of titles and comments that are searched for the start of a table."""
MOST_CELLS = 50_000_000
"""The cells, empty ones included, of a workbook's sheet or of a table made from JSON or XML."""
