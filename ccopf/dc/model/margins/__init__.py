"""How much room a limit must keep for the errors."""
