"""What is said and drawn of a folder, on the terminal and in report.html."""
