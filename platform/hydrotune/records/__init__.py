"""Reads a user's file into a record: columns of numbers on a regular time axis.

Start at `reader`, which takes a file through these stages:

    unpacking/   a path becomes bytes, and bytes become text
    layouts/     each file format becomes a table of cells, as defined in tables/
    times/       the table's dates become a time axis
    values/      the other cells become numbers
    steps/       the rows become one row for each time step

`weather_forecasts` reads archives of weather forecasts, with the help of the same stages and of the
other `weather_*` modules.

Each guess that a stage makes becomes a "note" for the user. A `Reading` stores the guesses about a
model's training data, so that new data can be read in the same way.
"""
