"""What users see: the result folder, the terminal summary, plots and the HTML report."""
