"""Monte Carlo checks of a dispatch. They share none of the optimiser's algebra."""
