"""What a solve, a sweep and a series return, their parts, and the kinds of limit."""
