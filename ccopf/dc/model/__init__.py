"""The DC problem: controls as columns, limits as rows, and rules for their margins. Start with `build`."""
