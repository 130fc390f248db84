"""The limits on the size of a file that is read.

The limits are well above real records. Each is checked before the memory would be used.
"""

MAX_BYTES = 2**30
"""The size of one file, after decompression."""
MAX_JSON_BYTES = 2**28
"""The size of a JSON file, which takes about ten times as much once it is parsed."""
MAX_XML_BYTES = 2**28
"""The size of an XML file."""
MAX_XML_ELEMENTS = 5_000_000
"""The elements in an XML file, each of which takes a few hundred bytes once it is parsed."""
MAX_XML_DEPTH = 100
"""How deeply XML elements may be nested."""
MAX_STEPS = 20_000_000
"""The time steps of a record, including those without values."""
MAX_VALUES = 200_000_000
"""The time steps of a record, multiplied by its columns."""
MAX_COLUMNS = 20_000
"""The columns of a table."""
MAX_WEATHER_VARIABLES = 50
"""The variables in an archive of weather forecasts."""
MAX_STATIONS = 100_000
"""The stations in one file that is split by station."""
MAX_PREAMBLE_LINES = 2000
"""The lines of titles and comments that are searched for the start of a table."""
MAX_CELLS = 50_000_000
"""The cells, empty ones included, of a workbook's sheet or of a table made from JSON or XML."""
