"""From a Dataset to arrays.

- Blocks: `blocks.py`, with `block_names.py`, `classes.py`, `weights.py` and `missing.py`.
- Features: `groups.py`, `named_sets.py`, `support.py` and `maps.py`, lined up by `matching.py`.
- The design: `design/`, which reads formulas and factors.
"""
