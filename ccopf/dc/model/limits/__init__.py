"""Limits are the problem's rows. Each family of them has a file."""
