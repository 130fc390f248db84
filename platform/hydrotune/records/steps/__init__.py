"""From timed rows to one row for each step."""
