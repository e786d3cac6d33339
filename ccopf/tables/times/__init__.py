"""The times of a table, read in one way for histories and for series."""
