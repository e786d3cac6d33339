"""Monte Carlo tests of a dispatch. They share the physics with the optimiser, and nothing else."""
