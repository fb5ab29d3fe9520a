"""Functions that help to choose a method's arguments, and fit nothing."""
