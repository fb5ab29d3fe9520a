"""The preprocessed data as one matrix, which is all that a solver sees of it.

- `base.py`: `Matrix` has the operations, and `InMemory` is the simple case. Start here.
- `tile.py`: each operation on a single tile.
- `streamed.py`: the matrix that is read anew for each operation, with `prefetching.py`.
- `permuted.py` and `ranks.py`: the matrix with its rows reordered, or its values ranked.
- `svd.py`: singular vectors, from the eigenvectors of `eigen.py`.
- `reduced.py`: small matrices that give the same results as a large one.
- `working_set.py`: runs a sparse iteration on a few columns. It records `iterates.py`, and checks
  them with `violations.py`.
"""
