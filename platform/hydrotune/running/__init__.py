"""From problems to searches, run to their end."""
