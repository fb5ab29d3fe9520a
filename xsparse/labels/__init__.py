"""xarray in and out.

- `arguments/`: a method's arguments, and their way to a penalty.
- `inputs/`: from a Dataset to blocks, groups, weights and a design.
- `resolved.py` gathers those inputs, and `preparing.py` turns them into a vetted matrix.
- `correcting.py`: what `normalize` and `adjust` ask for, and what a fit keeps of it.
  `correction_checks.py` says when those take out too much, or are missing.
- `results/`: from a solver's arrays to a DataTree.
"""
