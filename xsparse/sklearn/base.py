"""What the estimators share: from arrays to a Dataset, and from a fit to arrays."""

from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from xsparse.arrays import Floats
from xsparse.fits.transform import transform
from xsparse.fits.view import Fit
from xsparse.methods.table import METHODS
from xsparse.sklearn.columns import Assignment, Columns

Tags: TypeAlias = Any
"""The tags of scikit-learn, which is untyped."""

CHECKS = {"dtype": [np.float64, np.float32], "ensure_all_finite": "allow-nan"}


class SparseEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Its parameters are a method's arguments, with `blocks` and `groups` by column."""

    method: ClassVar[str]
    blocks: Assignment
    groups: Assignment

    def transform(self, X: ArrayLike) -> Floats:
        """Give the samples' scores, as (samples, components)."""
        ds = self._dataset(X)
        return np.asarray(transform(self.fit_, ds))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _training_data(self, X: ArrayLike, values: Floats) -> xr.Dataset:
        """The Dataset of the `values` that `validate_data` made of X, under X's own labels."""
        names = getattr(self, "feature_names_in_", range(values.shape[1]))
        self._columns = Columns.of(pd.Index(names), self.blocks, self.groups)
        samples = X.index if isinstance(X, pd.DataFrame) else None
        is_usable = samples is not None and samples.is_unique and samples.nlevels == 1
        return self._columns.dataset(values, samples if is_usable else None)

    def _fit(self, ds: xr.Dataset, *y: str) -> None:
        arguments = self.get_params() | {"groups": self._columns.group_coords}
        arguments.pop("blocks")  # the Dataset has them
        x = list(self._columns.blocks)
        self.fit_ = METHODS[self.method].function(ds, x, *y, **arguments, sample_dim="sample")

        view = Fit(self.fit_)
        self.components_ = self._columns.joined(view.node(view.sparse_node), "component")
        self.n_iter_ = max(int(self.fit_["n_iter"].max()), 1)
        self._n_features_out = len(self.components_)

    def _dataset(self, X: ArrayLike) -> xr.Dataset:
        check_is_fitted(self)
        return self._columns.dataset(validate_data(self, X, reset=False, **CHECKS))


class Decomposer(SparseEstimator):
    """An estimator that has no y."""

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Fit the components. y is ignored."""
        values = validate_data(self, X, ensure_min_samples=2, **CHECKS)
        self._fit(self._training_data(X, values))
        return self
