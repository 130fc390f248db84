"""The programs that submitted jobs start. Stored jobs name them, so they must not move."""
