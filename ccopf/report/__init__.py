"""What a user is handed: the result folder, the terminal summary, plots and the HTML report."""
