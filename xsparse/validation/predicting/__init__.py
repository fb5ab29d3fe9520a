"""The validations of the methods that predict `responses` or `classes`.

- `pls_fold`: what runs in each fold.
- `prediction`: how both tune.
- `judging`: what they report of predictions.
"""
