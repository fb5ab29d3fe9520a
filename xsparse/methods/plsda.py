"""Sparse partial least squares discriminant analysis."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.checks import choice
from xsparse.labels.arguments.descriptions import DATA, RANK_ONE, SPARSITY
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names, as_names
from xsparse.labels.inputs.classes import append_classes
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.traits import Traits
from xsparse.labels.results.tree import Result
from xsparse.methods.shared.latent import LatentMethod, check_sides
from xsparse.methods.shared.sparse_method import Solved
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale
from xsparse.solvers.rank_one.partial_least_squares import Latent, Pls
from xsparse.solvers.scores.discriminant import DISTANCES, Distance, class_statistics
from xsparse.validation.classes import HeldOutClasses


@names_our_arguments
@documented(DATA, SPARSITY, RANK_ONE)
def plsda(
    ds: Input,
    x: Names,
    y: Hashable,
    *,
    n_components: int = 2,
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
    support: Support = None,
    groups: GroupNames = None,
    ungrouped: Ungrouped = "error",
    segments: GroupNames = None,
    normalize: Normalize = None,
    pseudocount: Pseudocount = 0,
    adjust: str | None = None,
    center: Center = True,
    scale: Scale = True,
    block_scale: BlockScale = None,
    max_iter: int = 5000,
    tol: float = 1e-7,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find sparse components of x that tell classes apart.

    This is `pls` in regression mode, maximising u' X'Y v less the penalties on u, where Y
    has one indicator column per class. Counts and strengths apply to x.

    Parameters
    ----------
    x : str or list of str
        The blocks or 1-D variables to classify by.
    y : str
        The coord or variable with each sample's class.
    distance : {"max", "centroid", "mahalanobis"}
        The rule that `predict` uses unless it is told another: the class with the largest predicted
        indicator, or the one whose mean score is nearest, by Euclid's or Mahalanobis' distance.

    Returns
    -------
    DataTree
        `scores`, `y_scores`, `explained_variance_ratio`, `y_explained_variance_ratio`, and the
        nodes `loadings`, `regression_loadings` and `vip`, with y along the dim `class`.
        ``fit.sparse.predict`` gives labels.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> fit = ds.sparse.plsda("metabolites", "diet", n_components=1, keep=5)
    >>> float((fit.sparse.predict(ds, distance="centroid") == ds["diet"]).mean())
    1.0
    """
    sparsity = Sparsity(
        l1_bound=l1_bound,
        keep=keep,
        lasso=lasso,
        keep_groups=keep_groups,
        l1_ratio=l1_ratio,
        group_lasso=group_lasso,
        fused_lasso=fused_lasso,
        penalty_scale=penalty_scale,
        nonnegative=nonnegative,
        support=support,
        groups=groups,
        ungrouped=ungrouped,
        segments=segments,
    )
    method = SparsePlsda(
        x=x,
        y=y,
        n_components=n_components,
        distance=distance,
        sparsity=sparsity,
        preprocessing=Preprocessing(
            normalize=normalize,
            pseudocount=pseudocount,
            adjust=adjust,
            center=center,
            scale=scale,
            block_scale=block_scale,
        ),
        limits=Limits(max_iter, tol),
        random_state=random_state,
        sample_dim=sample_dim,
    )
    return method.fit(ds)


@dataclass(frozen=True, kw_only=True)
class SparsePlsda(LatentMethod):
    """PLS whose y is one indicator column for each class."""

    function = staticmethod(plsda)
    traits = Traits(response="classes")
    target_arguments = ("y",)  # an error rate means the same however x is corrected

    distance: Distance

    def read(self, ds: Input) -> GroupedInputs:
        x = as_names(self.x)
        y = as_names(self.y)
        if not x or len(y) != 1:
            raise ValueError("x must name at least one variable, and y one class variable.")
        check_sides(ds, x, y)
        data = Data(ds, x, self.sample_dim, allow_1d=True)
        classes = append_classes(data, y[0])
        return replace(self.inputs(data), n_x=len(x), classes=classes)

    def solver(self, inputs: GroupedInputs) -> Pls:
        x_rule, y_rule = self.rules(inputs)
        if not y_rule.is_dense:
            raise ValueError(
                f"The classes {inputs.data.names[-1]!r} take no penalty. Give one for x alone."
            )
        choice("distance", self.distance, DISTANCES)
        return Pls([x_rule, y_rule], canonical=False, limits=self.limits)

    def validation(self, inputs: GroupedInputs, solver: Pls) -> HeldOutClasses:
        assert inputs.classes is not None
        return HeldOutClasses(solver, inputs.classes, self.distance)

    def describe(self, result: Result, solved: Solved[Pls, Latent]) -> None:
        scores = self.describe_components(result, solved)

        classes = solved.inputs.classes
        assert classes is not None
        if solved.prepared.rows is not None:
            classes = classes[solved.prepared.rows]
        centers, within = class_statistics(scores, classes, solved.inputs.class_names.size)
        result.add_positions()
        result.add("model/class_center", ("class_index", "component"), centers)
        result.add("model/within_class_covariance", ("sparse_component", "component"), within)
