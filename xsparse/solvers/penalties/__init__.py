"""Each penalty and constraint, written once for all solvers."""
