"""Limits are the problem's rows. They come in families, one for each kind of limit."""
