"""The AC problem, and its linearisation about an operating point."""
