"""The report's pages, and what a notebook shows."""
