"""Results out: the terminal summary, the CSV files and report.html."""
