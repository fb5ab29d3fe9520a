"""The arguments that several resampling calls take, each described once."""

RESAMPLING = """
ds : Dataset or DataArray
    The data, in memory or on dask.
method : str
    The method's name, such as "plsda".
grid : dict, optional
    Each argument's values, such as ``{"keep": [5, 10]}`` or by block
    ``{"keep": {"lipids": [5, 10]}}``. By default from very sparse to dense; or, if the sparsity
    is given, from 1 to `n_components` components, or to 8 if that is not given.
folds : int, "loo", str or array
    A number of folds, which are stratified by class; leave-one-out; or your own, as a coord's
    name, a label per sample (per cell, for held-out cells) or (train, test) positions. To stay
    balanced, a leave-one-out classifier also trains without one sample of each other class.
fold_by : str, optional
    A coord, such as the subject, whose samples stay in one fold.
rule : {"best", "one_se"}
    Choose the sparsest model with the lowest error, or within one standard error of it.
distance : {"max", "centroid", "mahalanobis"}
    How a classifier assigns a class: by the largest predicted indicator, or by the nearest mean
    score in Euclid's or Mahalanobis' distance. A refit carries it.
**arguments
    The method's other arguments. Its `random_state` also seeds any folds or resamples.
"""
