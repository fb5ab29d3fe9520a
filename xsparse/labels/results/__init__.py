"""From arrays to a DataTree: its variables, names and traits."""
