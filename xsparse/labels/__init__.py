"""xarray in and out.

- `arguments/`: a method's arguments, and their way to a penalty.
- `inputs/`: from a Dataset to blocks, groups, weights and a design.
- `resolved.py` gathers those inputs, and `preparing.py` turns them into a vetted matrix.
- `results/`: from a solver's arrays to a DataTree.
"""
