"""The nodes and variables that the package's own methods put in a result.

A method may add others without listing them here. They only go without a `long_name`.
"""

NODES = (
    "model",
    "loadings",
    "weights",
    "regression_loadings",
    "vip",
    "feature_groups",
    "unit_variance",
    "residual_variance",
    "predictions",
    "msep",
    "q2",
    "test_fold",
    "probability",
    "stable",
    "group_probability",
)

HEADING = "result: see .sparse.summary()"
"""The name of the tree, which is the first line of its printout."""

STATISTIC = "feature_statistic"
"""The dim along which the model holds the features' centres, scales and the like."""

PATTERN_NODES = ("model/patterns", "regression_loadings", "loadings")
"""The first of these that a fit has is what its scores multiply to model the data."""

DESCRIPTIONS = {
    "observed_class": "The class that each tested sample has",
    "scores": "Component scores",
    "projected_scores": "Scores of the effect plus the residuals",
    "explained_variance_ratio": "Share of the sum of squares that each component adds",
    "unshrunk_explained_variance_ratio": "The same share with the selected features not shrunk",
    "block_explained_variance_ratio": "Share of each block's own sum of squares that it adds",
    "y_scores": "Scores of the responses",
    "y_explained_variance_ratio": "Share of the responses' sum of squares that each adds",
    "singular_values": "The value d that each component maximises",
    "correlation": "Correlation of the blocks' scores, averaged over pairs of blocks",
    "score_cut": "Soft threshold on each score",
    "score_gain": "Factor on each score after its threshold",
    "score_covariance": "Mean products of the training scores, by which gaps are filled",
    "score_share": "Share of its size that a score keeps, as its sums leave cells out",
    "regressed_scores": "The scores that the samples would have had without their gaps",
    "class_center": "Mean training scores of each class",
    "within_class_covariance": "Pooled covariance of the training scores within classes",
    "to_pls": "Map from the turned scores to those of PLS",
    "block_weights": "Mean correlation of a block's scores with those of y",
    "block_correlation": "Correlation of a block's scores with those of y",
    "new_residual": "Quantiles of the residual distance that a new sample is expected to have",
    "n_scored": "Training samples that have scores",
    "score_distance": "Hotelling's T2",
    "residual_distance": "Sum of squared residuals (Q)",
    "score_limit": "Limit of T2",
    "residual_limit": "Limit of Q",
    "outlier": "Whether either distance exceeds its limit",
    "class_scores": "Higher for a likelier class",
    "auc": "Area under the ROC curve of a class against the rest",
    "q2": "Share of the variance of the class indicators that is predicted",
    "n_stable": "Stable features once the penalty has fallen to each step",
    "last_step": "The penalty down to which the probabilities were gathered",
    "loss": "Squared error plus penalties",
    "converged": "Whether the iteration met tol",
    "n_iter": "Iterations of the best start",
    "sum_of_squares": "Type III sum of squares",
    "residual_sum_of_squares": "Sum of squares of the residuals, net of any subjects",
    "total_sum_of_squares": "Sum of squares of the preprocessed data",
    "df": "Degrees of freedom",
    "tested_sum_of_squares": "Sum of squares of the effect in the stratum of its test",
    "error_sum_of_squares": "Sum of squares that the effect is tested against",
    "error_df": "Degrees of freedom of that error; with missing cells, the features' mean",
    "unit_offset": "What a subject adds to the scores of each effect within subjects",
    "f_ratio": "Mean square of the effect over that of its error term",
    "p_value": "Permutation p-value",
    "score_map": "Mixes the products with the sparse matrix into scores",
    "association_map": "The association map that was passed",
    "member_group": "Group of each member, from 1; 0 is padding",
    "member_column": "Position of each member in the joined, flattened blocks",
    "component_group": "Group that each component lives on; 0 if it is empty",
    "gamma": "Threshold at which the groups were found",
    "gamma_lowered": "Whether the default gamma left no group, so that a lower one was taken",
    "group_p_value": "Chance that unrelated features give a group as large as the largest",
    "n_links": "Pairs of features whose association exceeds gamma",
    "meda_rank": "Components behind the MEDA map; 0 for other maps",
    "cell_term": "Term of each design cell; 0 is the mean",
    "cell_count": "Training samples in each design cell",
    "cell_offset": "What a design cell adds to each effect's scores",
    "error": "Held-out error; lower is better",
    "mean_error": "Mean of the error over all folds",
    "standard_error": "Standard error of the mean over one set of folds",
    "n_selected": "Features with a non-zero entry",
    "zero_share": "Share of the sparse matrix that is zero",
    "block_zero_share": "Share of each block's entries that are zero",
    "fit": "Share of the sum of squares that all components explain",
    "failure": "Why a fit failed; empty if it did not",
    "chosen": "The grid point that the rule picked",
    "test_fold": "The fold in which each sample was held out",
    "predictions": "Prediction for each sample by the fit that did not see it",
    "error_rate": "Share of the samples that were misclassified",
    "class_error_rate": "Share of each class that was misclassified",
    "confusion": "Samples of each true class by their predicted class",
    "train_correlation": "Correlation of the scores of the training samples",
    "test_correlation": "Correlation of the scores of the held-out samples",
    "false_positive_bound": "Bound on the expected count of falsely stable features",
    "times_drawn": "How often each sample is in each resample",
    "null": "The statistic under each permutation",
    "statistic": "The statistic of the data as it is",
    "fold_params": "The arguments that tuning chose in each fold, as JSON",
    "donor": "Position of the sample whose values each one was given",
    "n_groups": "Groups of at least min_group_size features",
    "n_features": "Features that are in a group",
    "min_size": "Size of the smallest group",
    "median_size": "Median size of the groups",
    "max_size": "Size of the largest group",
    "press": "Column-wise k-fold prediction error",
}


def described(name: str) -> dict[str, str]:
    """The attrs of a result variable. One that is not listed here has none."""
    unpermuted = name.removeprefix("permuted_")
    if unpermuted not in DESCRIPTIONS:
        return {}

    description = DESCRIPTIONS[unpermuted]
    if name != unpermuted:
        description += ", on average in shuffled data"
    return {"long_name": description}
