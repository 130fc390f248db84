"""Presents an output folder's results, as text for the terminal and as report.html."""
