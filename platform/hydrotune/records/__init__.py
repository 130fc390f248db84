"""From a file to a record. `reader` calls unpacking, layouts, times, values and steps in turn."""
