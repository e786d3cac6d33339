"""What a user asks for: solve, validate, diagnose, calibrate, sweep."""
