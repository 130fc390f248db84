"""Puts rows on a regular time axis, and differences, resamples and joins the records."""
