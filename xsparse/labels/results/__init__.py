"""From arrays to a DataTree: its variables, names and traits. Start at `tree.Result`."""
