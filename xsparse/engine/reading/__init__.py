"""Reading raw blocks, whatever their size and their chunks.

- `source.py`: a `Source` is the user's arrays, less what a resample leaves out.
- `opening.py`: loads a source that fits in memory, and tiles any other.
- `tiling.py`: a `Tiling` cuts a large source into tiles, with `spill.py` for awkward chunks.
- `passes.py`: a pass adds up a function of each tile, and `sharing.py` lets resamples share one.
- `moments.py`: the means and variances that the first pass gathers.
- `depths.py`: how that pass notices raw counts.
- `scaling.py`: the centring and scaling that follow from those.
"""
