"""A method's arguments: their records, checks and descriptions.

- `preprocessing`, `sparsity`: the typed records that carry them.
- `normalization`: the steps of `normalize`, for each block.
- `links`: the weights between linked blocks.
- `scopes`: which blocks and components a strength or count covers.
- `to_penalty`, `to_rules`: from `Sparsity` to what the solvers apply.
- `records`: between records and flat keywords.
- `checks`, `spellings`: plain values, and errors that know other programs' names.
- `descriptions`: each argument's text, for the docstrings.
"""
