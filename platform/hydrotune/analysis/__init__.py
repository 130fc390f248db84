"""What results mean: verdicts, comparisons, plots and the report."""
