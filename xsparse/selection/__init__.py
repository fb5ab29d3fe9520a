"""The calls that refit a method many times. They ask the method, and never compare its name.

- `path`, `tune`, `cross_validate`, `stability`, `permutation_test`: one file each.
- `study`: one method on one Dataset. `grid`, `search`, `edges`: trying arguments on it.
- `refit`: keeping the best arguments. `descriptions`: the arguments' texts.
"""
