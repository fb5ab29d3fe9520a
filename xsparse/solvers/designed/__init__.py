"""Designed experiments: linear models, their tests, association maps and groups."""
