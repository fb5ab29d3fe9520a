"""The versions of the package and of its saved fits."""

__version__ = "0.1.0"

FORMAT = 2
