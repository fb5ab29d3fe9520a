"""Data of any size as one matrix. No other layer of a fit knows about dask.

A fit goes through the engine in three steps:

1. `reading.opening.opened` loads the raw blocks if they fit in memory, or else tiles them.
2. `scan.Scan` reads them once for their moments, and gives the preprocessed `Matrix`.
   `first_read.py` has what that read does with each tile.
3. A solver asks that matrix for products. For large data, each costs one pass over the tiles.

The folders, from the bottom up:

- `running/`: options, the memory budget, threads, compiled loops and task graphs.
- `reading/`: raw blocks, their tiles, passes over those, and moments.
- `correcting/`: the steps of `normalize` and `adjust`, which come before the moments.
- `matrix/`: the preprocessed matrix, its singular vectors, and working sets of its columns.
- `sparse/`: the same for data that stores only some cells.

`resampling.py` fits many parts of the same data. `sample_sums.py` has the products with new data,
and `lazy.py` what follows from those.
"""
