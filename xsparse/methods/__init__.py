"""One short file per method: labels in, solver, labels out."""
