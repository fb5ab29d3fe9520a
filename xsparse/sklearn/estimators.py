"""The four estimators. scikit-learn reads an estimator's parameters from its signature."""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from xsparse.arrays import Array, Floats
from xsparse.fits.classes import class_scores
from xsparse.fits.predict import coefficients, predict
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Strength
from xsparse.labels.inputs.groups import Ungrouped
from xsparse.sklearn.base import CHECKS, Decomposer, SparseEstimator
from xsparse.sklearn.columns import Assignment
from xsparse.solvers.penalties.scales import Scale as PenaltyScale
from xsparse.solvers.scores.discriminant import Distance


class SparseSCA(Decomposer):
    """Sparse simultaneous component analysis, as a transformer.

    The parameters are the arguments of `xsparse.sca`, but `blocks` and `groups` go by column: a
    dict from each column's name (or position) to its label, a list with a label for each column,
    or a dict from each label to its columns, in which groups may overlap.

    Attributes
    ----------
    fit_ : DataTree
        The labelled result, for tables, plots and saving.
    components_ : ndarray of shape (n_components, n_features)
        The sparse vectors, in the order of the columns.

    Examples
    --------
    >>> import xsparse as xs
    >>> from xsparse.sklearn import SparseSCA
    >>> table = xs.datasets.make_multiblock()["genes"].to_pandas()
    >>> blocks = ["early"] * 100 + ["late"] * 100
    >>> list(SparseSCA(keep=10, blocks=blocks).fit(table).fit_.loadings)
    ['early', 'late']
    """

    method = "sca"

    def __init__(
        self,
        n_components: int = 2,
        *,
        blocks: Assignment = None,
        groups: Assignment = None,
        model: Literal["loadings", "weights"] = "loadings",
        lasso: Strength = None,
        group_lasso: Strength = None,
        elitist_lasso: Strength = None,
        ridge: Strength = None,
        penalty_scale: PenaltyScale = "relative",
        keep: Count = None,
        keep_groups: Count = None,
        l1_ratio: Strength = 0.0,
        cardinality: Count = None,
        ungrouped: Ungrouped = "error",
        normalize: Normalize = None,
        pseudocount: Pseudocount = 0,
        center: Center = True,
        scale: Scale = "norm",
        block_scale: BlockScale = None,
        n_starts: int = 10,
        max_iter: int = 5000,
        tol: float = 1e-08,
        random_state: int | None = 0,
    ):
        self.n_components = n_components
        self.blocks = blocks
        self.groups = groups
        self.model = model
        self.lasso = lasso
        self.group_lasso = group_lasso
        self.elitist_lasso = elitist_lasso
        self.ridge = ridge
        self.penalty_scale = penalty_scale
        self.keep = keep
        self.keep_groups = keep_groups
        self.l1_ratio = l1_ratio
        self.cardinality = cardinality
        self.ungrouped = ungrouped
        self.normalize = normalize
        self.pseudocount = pseudocount
        self.center = center
        self.scale = scale
        self.block_scale = block_scale
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state


class SparsePCA(Decomposer):
    """Witten's sparse principal components, as a transformer.

    The parameters are the arguments of `xsparse.spca`, but `blocks` and `groups` go by column: a
    dict from each column's name (or position) to its label, a list with a label for each column,
    or a dict from each label to its columns, in which groups may overlap.

    Attributes
    ----------
    fit_ : DataTree
        The labelled result, for tables, plots and saving.
    components_ : ndarray of shape (n_components, n_features)
        The sparse vectors, in the order of the columns.

    Examples
    --------
    >>> import xsparse as xs
    >>> from xsparse.sklearn import SparsePCA
    >>> table = xs.datasets.make_multiblock()["genes"].to_pandas()
    >>> SparsePCA(keep=10).fit_transform(table).shape
    (60, 2)
    """

    method = "spca"

    def __init__(
        self,
        n_components: int = 2,
        *,
        blocks: Assignment = None,
        groups: Assignment = None,
        orthogonal: bool = False,
        l1_bound: Strength = None,
        keep: Count = None,
        lasso: Strength = None,
        keep_groups: Count = None,
        l1_ratio: Strength = 0.0,
        group_lasso: Strength = None,
        fused_lasso: Strength = None,
        penalty_scale: PenaltyScale = "relative",
        nonnegative: Flag = False,
        ungrouped: Ungrouped = "error",
        normalize: Normalize = None,
        pseudocount: Pseudocount = 0,
        center: Center = True,
        scale: Scale = False,
        block_scale: BlockScale = None,
        n_starts: int = 1,
        max_iter: int = 5000,
        tol: float = 1e-07,
        random_state: int | None = 0,
    ):
        self.n_components = n_components
        self.blocks = blocks
        self.groups = groups
        self.orthogonal = orthogonal
        self.l1_bound = l1_bound
        self.keep = keep
        self.lasso = lasso
        self.keep_groups = keep_groups
        self.l1_ratio = l1_ratio
        self.group_lasso = group_lasso
        self.fused_lasso = fused_lasso
        self.penalty_scale = penalty_scale
        self.nonnegative = nonnegative
        self.ungrouped = ungrouped
        self.normalize = normalize
        self.pseudocount = pseudocount
        self.center = center
        self.scale = scale
        self.block_scale = block_scale
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state


class SparsePLS(MultiOutputMixin, RegressorMixin, SparseEstimator):  # type: ignore[misc]
    """Sparse partial least squares, as a regressor and a transformer. The responses are "y".

    The parameters are the arguments of `xsparse.pls`, but `blocks` and `groups` go by column: a
    dict from each column's name (or position) to its label, a list with a label for each column,
    or a dict from each label to its columns, in which groups may overlap.

    Attributes
    ----------
    fit_ : DataTree
        The labelled result, for tables, plots and saving.
    components_ : ndarray of shape (n_components, n_features)
        The sparse vectors, in the order of the columns.
    coef_, intercept_ : ndarray of shape (n_targets, n_features) and (n_targets,)
        The linear model, on the normalised scale if there is one.

    Examples
    --------
    >>> import xsparse as xs
    >>> from xsparse.sklearn import SparsePLS
    >>> ds = xs.datasets.make_modules()
    >>> SparsePLS(keep=60).fit(ds["genes"].values, ds["markers"].values).coef_.shape
    (10, 400)
    """

    method = "pls"

    def __init__(
        self,
        n_components: int = 2,
        *,
        blocks: Assignment = None,
        groups: Assignment = None,
        mode: Literal["regression", "canonical"] = "regression",
        l1_bound: Strength = None,
        keep: Count = None,
        lasso: Strength = None,
        keep_groups: Count = None,
        l1_ratio: Strength = 0.0,
        group_lasso: Strength = None,
        fused_lasso: Strength = None,
        penalty_scale: PenaltyScale = "relative",
        nonnegative: Flag = False,
        ungrouped: Ungrouped = "error",
        normalize: Normalize = None,
        pseudocount: Pseudocount = 0,
        center: Center = True,
        scale: Scale = True,
        block_scale: BlockScale = None,
        n_starts: int = 1,
        max_iter: int = 5000,
        tol: float = 1e-07,
        random_state: int | None = 0,
    ):
        self.n_components = n_components
        self.blocks = blocks
        self.groups = groups
        self.mode = mode
        self.l1_bound = l1_bound
        self.keep = keep
        self.lasso = lasso
        self.keep_groups = keep_groups
        self.l1_ratio = l1_ratio
        self.group_lasso = group_lasso
        self.fused_lasso = fused_lasso
        self.penalty_scale = penalty_scale
        self.nonnegative = nonnegative
        self.ungrouped = ungrouped
        self.normalize = normalize
        self.pseudocount = pseudocount
        self.center = center
        self.scale = scale
        self.block_scale = block_scale
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the components that predict y."""
        values, targets = validate_data(
            self, X, y, ensure_min_samples=2, multi_output=True, y_numeric=True, **CHECKS
        )
        self._has_one_target = targets.ndim == 1
        ds = self._training_data(X, values)
        ds["y"] = ("sample", "target"), targets.reshape(len(targets), -1).astype(float)
        if hasattr(y, "columns"):
            ds.coords["target"] = np.asarray(y.columns)
        self._fit(ds, "y")

        model = coefficients(self.fit_)
        self.coef_ = self._columns.joined(model, "target")
        self.intercept_ = model[list(model)[-1]].values
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Give the predicted responses, in the shape that y had."""
        ds = self._dataset(X)
        predicted = np.asarray(predict(self.fit_, ds)["y"])
        return predicted[:, 0] if self._has_one_target else predicted


class SparsePLSDA(ClassifierMixin, SparseEstimator):  # type: ignore[misc]
    """Sparse partial least squares discriminant analysis, as a classifier and a transformer.

    The parameters are the arguments of `xsparse.plsda`, but `blocks` and `groups` go by column: a
    dict from each column's name (or position) to its label, a list with a label for each column,
    or a dict from each label to its columns, in which groups may overlap.

    Attributes
    ----------
    fit_ : DataTree
        The labelled result, for tables, plots and saving.
    components_ : ndarray of shape (n_components, n_features)
        The sparse vectors, in the order of the columns.
    classes_ : ndarray
        The classes, in sorted order.

    Examples
    --------
    >>> import xsparse as xs
    >>> from sklearn.model_selection import GridSearchCV
    >>> from xsparse.sklearn import SparsePLSDA
    >>> ds = xs.datasets.make_factorial(levels=(2, 3))
    >>> search = GridSearchCV(SparsePLSDA(), {"keep": [2, 5]})
    >>> float(search.fit(ds["metabolites"].to_pandas(), ds["diet"].values).best_score_)
    1.0
    """

    method = "plsda"

    def __init__(
        self,
        n_components: int = 2,
        *,
        blocks: Assignment = None,
        groups: Assignment = None,
        distance: Distance = "max",
        l1_bound: Strength = None,
        keep: Count = None,
        lasso: Strength = None,
        keep_groups: Count = None,
        l1_ratio: Strength = 0.0,
        group_lasso: Strength = None,
        fused_lasso: Strength = None,
        penalty_scale: PenaltyScale = "relative",
        nonnegative: Flag = False,
        ungrouped: Ungrouped = "error",
        normalize: Normalize = None,
        pseudocount: Pseudocount = 0,
        center: Center = True,
        scale: Scale = True,
        block_scale: BlockScale = None,
        n_starts: int = 1,
        max_iter: int = 5000,
        tol: float = 1e-07,
        random_state: int | None = 0,
    ):
        self.n_components = n_components
        self.blocks = blocks
        self.groups = groups
        self.distance = distance
        self.l1_bound = l1_bound
        self.keep = keep
        self.lasso = lasso
        self.keep_groups = keep_groups
        self.l1_ratio = l1_ratio
        self.group_lasso = group_lasso
        self.fused_lasso = fused_lasso
        self.penalty_scale = penalty_scale
        self.nonnegative = nonnegative
        self.ungrouped = ungrouped
        self.normalize = normalize
        self.pseudocount = pseudocount
        self.center = center
        self.scale = scale
        self.block_scale = block_scale
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the components that tell the classes of y apart."""
        values, classes = validate_data(self, X, y, ensure_min_samples=2, **CHECKS)
        check_classification_targets(classes)
        self.classes_ = np.unique(classes)
        if self.classes_.size == 1:
            raise ValueError("y has only one class, and a classifier needs two or more.")
        self._fit(self._training_data(X, values).assign_coords(y=("sample", classes)), "y")
        return self

    def decision_function(self, X: ArrayLike) -> Floats:
        """Give each class's score; of two classes, by how much the second is ahead."""
        ds = self._dataset(X)
        scores = np.asarray(class_scores(self.fit_, ds))
        return scores[:, 1] - scores[:, 0] if self.classes_.size == 2 else scores

    def predict(self, X: ArrayLike) -> Array:
        """Give the likeliest class of each sample."""
        ds = self._dataset(X)
        return np.asarray(predict(self.fit_, ds))
