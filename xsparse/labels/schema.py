"""Every variable of a result, declared once."""

DESCRIPTIONS = {
    "scores": "Component scores",
    "projected_scores": "Scores of the effect plus the residuals",
    "explained_variance_ratio": "Share of the sum of squares that each component adds",
    "block_explained_variance_ratio": "Share of each block's own sum of squares that it adds",
    "y_scores": "Scores of the responses",
    "y_explained_variance_ratio": "Share of the responses' sum of squares that each adds",
    "singular_values": "The value d that each component maximises",
    "correlation": "Correlation of the blocks' scores, averaged over pairs of blocks",
    "score_cut": "Soft threshold on each score",
    "score_gain": "Factor on each score after its threshold",
    "class_center": "Mean training scores of each class",
    "within_class_covariance": "Pooled covariance of the training scores within classes",
    "loss": "Squared error plus penalties",
    "converged": "Whether the iteration met tol",
    "n_iter": "Iterations of the best start",
    "sum_of_squares": "Type III sum of squares",
    "residual_sum_of_squares": "Sum of squares of the residuals",
    "total_sum_of_squares": "Sum of squares of the preprocessed data",
    "df": "Degrees of freedom",
    "f_ratio": "Mean square of the effect over that of its error term",
    "p_value": "Permutation p-value",
    "score_map": "Mixes the products with the sparse matrix into scores",
    "association_map": "The association map that was passed",
    "member_group": "Group of each member, from 1; 0 is padding",
    "member_column": "Position of each member in the joined, flattened blocks",
    "component_group": "Group that each component lives on; 0 if it is empty",
    "gamma": "Threshold at which the groups were found",
    "meda_rank": "Components behind the MEDA map; 0 for other maps",
    "cell_term": "Term of each design cell; 0 is the mean",
    "cell_offset": "What a design cell adds to each effect's scores",
    "n_groups": "Groups of at least min_group_size features",
    "n_features": "Features that are in a group",
    "min_size": "Size of the smallest group",
    "median_size": "Median size of the groups",
    "max_size": "Size of the largest group",
    "press": "Column-wise k-fold prediction error",
}


def described(name: str) -> dict[str, str]:
    """The attrs of a result variable."""
    return {"long_name": DESCRIPTIONS[name]} if name in DESCRIPTIONS else {}
