"""What a user reads: words, the terminal, figures and HTML."""
