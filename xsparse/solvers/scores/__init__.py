"""What all solvers share once they have vectors: scores, variance and classes."""
