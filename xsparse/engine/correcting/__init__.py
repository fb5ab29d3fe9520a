"""Normalising and adjusting raw cells, tile by tile, before they are centred and scaled.

Each block has a chain of steps. A step changes each cell by a few numbers for its row or its
column, so once those are known, any part of the data can be corrected as it is read.

- `step.py`: what a step is, and what it still needs to learn.
- `normalizing.py` and `adjusting.py`: the steps. The second solves with `regression.py`.
- `correction.py`: the chains of all blocks, for all the data or a part of it.
- `estimating.py`: the fewest passes that find the steps' numbers.
- `deferred.py`: the same as a dask graph, for new data that must stay lazy.
"""
