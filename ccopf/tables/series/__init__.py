"""The tables of a season, each with a row a period."""
