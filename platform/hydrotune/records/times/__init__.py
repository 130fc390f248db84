"""Finds the time of each row of a table.

The reader calls these modules in order. `wide` turns a column for each month, day or hour into a
row for each. `columns` reads the times as they are written, with `dates` and `clocks`. `reports`
drops an airport's special reports. `axis` then places each row on the record's time axis, with
`zones`, `intervals` and `days`.

Throughout, a "stamp" is a date or a date with a time of day, as a file writes it. A `clock` is an
array of datetime64 without a zone. An "offset" is in seconds east of UTC.
"""
