"""A method's arguments: their records, checks and descriptions."""
