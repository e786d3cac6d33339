"""Solve, validate, diagnose, calibrate and sweep."""
