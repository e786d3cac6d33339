"""The only code that imports a solver."""
