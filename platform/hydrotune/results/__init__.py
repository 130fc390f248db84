"""Names, writes and reads the output folder, which holds everything about a run."""
