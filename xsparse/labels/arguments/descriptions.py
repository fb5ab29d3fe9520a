"""The arguments that several methods take, each described once. `@documented` inserts them."""

DATA = """
ds : Dataset or DataArray
    The data, in memory or on dask. Each block is a variable with a sample dim and one or more
    feature dims.
block, blocks : str or list of str, optional
    The block to analyse, or several to join side by side; by default all.
normalize : str, list or dict by block, optional
    Steps that make the samples of a block comparable, in order, as in ``["total", "log"]``.
    "total" scales each sample to the median total. "pqn" divides it by its median ratio to the
    median sample. "snv" gives it the mean 0 and the variance 1. "log" is the natural log, and
    "clr" is that less the sample's mean log. A response is normalised only if a dict names it.
pseudocount : float or dict by block
    Added to each cell before "log" or "clr".
adjust : str, optional
    Effects to take out after normalising, such as ``"batch + numeric(age)"``, or ``"subject"``
    for repeated measures. Each feature is replaced by its least squares residuals; classes are
    not. New samples must carry these coords.
center : {True, "global", False}
    Subtract each feature's mean, each block's mean, or nothing.
scale : {True, "norm", "pareto", False}
    Divide each feature by its standard deviation, by its length, by the root of its standard
    deviation, or by nothing.
block_scale : {None, "size", "norm", "mfa"}
    Divide each block by the root of its feature count, by its norm, or by its largest singular
    value, so that no block dominates the others.
sample_dim : str, optional
    The dim that holds the samples; by default "sample", or else the one that all blocks share.
"""

SPARSITY = """
n_components : int
    The number of components.
keep : int, list or dict, optional
    How many features each component keeps. Their loadings are shrunk by the least lasso that
    leaves so many. Give one number, a list with one per component, or a dict by block of either;
    every other count and strength takes the same three forms.
keep_groups : int, list or dict, optional
    How many of the `groups` each component keeps.
l1_ratio : float, list or dict
    With `keep_groups`, the lasso's share of the penalty. 0 keeps whole groups, and larger values
    also drop features within the groups that are kept.
cardinality : int, list or dict, optional
    How many loadings are non-zero: over all components together or, given a list, in each.
    They are not shrunk.
l1_bound : float, list or dict, optional
    A bound on the L1 norm of each unit loading vector, as a fraction of the root of the feature
    count J. 1 / sqrt(J) keeps one feature, and 1 keeps all.
lasso : float, list or dict, optional
    The strength of the penalty that drops single features; see `penalty_scale`.
group_lasso : float, list or dict, optional
    The strength of the penalty that drops whole `groups`; see `penalty_scale`.
elitist_lasso : float, list or dict, optional
    The strength of the penalty that drops features within every group, and keeps some of each.
fused_lasso : float, list or dict, optional
    The strength of the penalty that makes the loadings of neighbouring features equal.
ridge : float, list or dict, optional
    The strength of the penalty that shrinks, and drops nothing.
nonnegative : bool or dict by block
    Allow no negative loading.
support : Dataset, DataArray, dict or str, optional
    True where a loading may be non-zero, such as the node `stable` of `stability`. It may lie on
    any of a block's feature dims and `component`, or on `data_block` and `component`. A block
    that it does not mention is free.
groups : str or dict by block, optional
    The coord with the features' groups: labels, or a boolean (feature, set) table of groups
    that may overlap. A block without it is one group.
ungrouped : {"error", "drop", "singletons"}
    What becomes of features with no group label: an error, no part in the fit, or a group each.
segments : str or dict by block, optional
    A coord, such as the chromosome. `fused_lasso` does not act where its value changes.
"""

RANK_ONE = """
penalty_scale : {"relative", "absolute", "published"}
    The unit of the strengths. Under "relative", a `lasso` or `group_lasso` of 0 keeps every
    feature and 1 keeps none of the starting vector's, whatever the data's units; `fused_lasso`
    is in the lasso's unit. "absolute" is the lambda of the objective. "published" applies them
    to X'u scaled to unit length, as the PMA package does.
n_starts : int
    The starts of each component: the leading singular vectors, and then random ones. The highest
    objective wins.
max_iter : int
    The most iterations of one component.
tol : float
    Stop when a step moves no score vector by more than this share of its length.
random_state : int or None
    Seeds the random starts.
"""

RESPONSES = """
x, y : str or list of str
    The blocks or 1-D variables of each side.
"""

CLASSES = """
x : str or list of str
    The blocks or 1-D variables to classify by.
y : str
    The coord or variable with each sample's class.
distance : {"max", "centroid", "mahalanobis"}
    The rule that `predict` uses unless it is told another: the class with the largest predicted
    indicator, or the one whose mean score is nearest, by Euclid's or Mahalanobis' distance.
"""

LINKS = """
x : list of str
    Two or more blocks, each of which gets its own scores. A count or a strength that is not a
    dict applies to each of them.
links : float or dict by pair
    The weight of the covariance between two blocks of x, where that between a block and y is 1.
    Low links favour prediction, and high ones agreement between the blocks. In a dict such as
    ``{("rna", "protein"): 1}``, the pairs that are not named keep 0.1.
"""

ORTHOGONAL = """
n_components : int
    The number of components, predictive and orthogonal together. The first are predictive: one
    for each response, or one fewer than the classes.
"""

SIMULTANEOUS = """
n_components : int
    The number of components. They are ordered by explained variance, unless an argument differs
    by component.
penalty_scale : {"relative", "absolute", "published"}
    The unit of the strengths. Under "relative", a `lasso` or `group_lasso` of 0 keeps every
    feature and 1 keeps none, whatever the data's units. "absolute" is the lambda of the
    objective. "published" is the f of Van Deun et al. (2011), which the penalties that cannot
    empty a component also use under "relative".
n_starts : int
    The starts are the SVD, its varimax rotation, and then random rotations. The lowest loss
    wins or, under a count per component, the features that explain most when not shrunk.
max_iter : int
    The most iterations of one start.
tol : float
    Stop when a step moves no unit vector by more than this.
random_state : int or None
    Seeds the random starts.
"""

DESIGN = """
ds : Dataset or DataArray
    The data, in memory or on dask, with the factors as coords or variables along the samples.
formula : str
    Terms such as ``"diet * time"``, ``"a + b + a:b"`` or ``"group / subject"``. Every name is a
    factor, unless it is written ``numeric(age)``. Quote odd names in backticks.
    ``+ (1|subject)`` is the same as ``unit="subject"``.
n_components : int or dict by effect
    The number of components of each effect. Those past an effect's rank are NaN.
n_permutations : int
    The permutations in each effect's test; 0 skips the tests.
permutation : {"rotated", "raw"}
    "rotated" permutes in the residual space of the other terms and compares F ratios. "raw"
    permutes the samples and compares sums of squares, as the paper does.
unit : str, optional
    The subject of each sample, which becomes a random intercept; no two subjects may share a
    label. A nested term in the formula implies the same tests.
random_state : int or None
    Seeds the permutations.
"""

FEATURE_MAP = """
gamma : float or "auto", optional
    Features are linked if their association exceeds this in magnitude. By default 0.7 or, if
    that leaves no group, the highest multiple of 0.05 that does. "auto" chooses it against
    shuffled data, as `gamma_scan` does, and tests the groups against that data.
association, method : {"auto", "spearman", "pearson", "meda"} or DataArray
    The map of associations between features: the rank correlation, the plain correlation, MEDA,
    or your own symmetric map. "auto" is Spearman's, but MEDA for an effect with one degree of
    freedom. The function `association` gives their formulas.
source : {"effect", "effect+residual"}, optional
    What an effect's map is built from: by default the effect for correlations, and the effect
    plus the residuals for MEDA.
rank : int, optional
    The components behind a MEDA map; by default the number with the least column-wise k-fold
    prediction error.
min_group_size : int, optional
    Smaller groups are dropped; by default the root of the number of features, rounded down.
groups : str or dict by block, optional
    Known groups, in place of the search: a coord of labels, or a boolean (feature, set) coord.
    Features in no group stay at zero.
"""
