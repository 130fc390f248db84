"""The table that every file is first read into, and tests of its cells and column names."""
