"""The grid as frozen arrays, and its DC and AC physics."""
