"""Choosing the sparsity and trusting the result, on one resampling layer."""
