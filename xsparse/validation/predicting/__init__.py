"""The validations of the methods that predict `responses` or `classes`.

- `pls_fold`: what runs in each fold. `fold_scores` holds its components.
- `kernel_fold`: the same for tall data, from sums.
- `prediction`: how both tune.
- `permuting`: their permutation test.
- `judging`: what they report of predictions.
"""
