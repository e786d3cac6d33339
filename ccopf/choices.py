"""The names that options take. The command line reads them without importing NumPy."""

DC_FORMULATIONS = ("exact", "soc", "soc-safe", "split", "deterministic")
AC_FORMULATIONS = ("quadratic", "quadratic-robust", "quadratic-cvar", "quadratic-exact")
SOLVERS = ("auto", "highs", "clarabel", "ipopt")
DISTRIBUTIONS = ("gaussian", "laplace", "student-t", "logistic", "uniform", "weibull")
ROBUST_RADII = ("2", "n")
