"""Saving fits and opening them again."""
