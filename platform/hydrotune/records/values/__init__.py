"""From a table's cells to numbers."""
