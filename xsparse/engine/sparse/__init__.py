"""Sparse data that stays sparse: products cost only the stored cells.

- `finding`: which blocks are sparse, and their pieces.
- `stored`: those pieces side by side, and the passes over them.
- `products`: what a pass does with one piece to multiply it, with `bundles` for many vectors.
- `selecting`: some rows or columns of one piece.
- `correcting`: the moments, and the steps of `normalize` and `adjust` that need no dense copy.
- `matrix`: the `Matrix`, which centres, scales and adjusts its products and not its cells.
- `new_samples`: the lazy pieces of data that a fit is to score.
"""
