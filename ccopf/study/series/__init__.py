"""A dispatch for each period of a season, each met by its actual wind. It is what `ccopf.series` runs."""
