"""The calls that every shared test runs. A new method adds its rows here."""

import pytest

BOTH = ["genes", "lipids"]
GROUPWISE = {"gamma": 0.5, "min_group_size": 3}

CALLS = {
    "sca-dense": ("sca", {"n_components": 3}),
    "sca-lasso": ("sca", {"n_components": 3, "lasso": 0.4, "group_lasso": 0.05}),
    "sca-elitist": ("sca", {"elitist_lasso": 3.0, "ridge": 0.1, "block_scale": "mfa"}),
    "sca-keep": ("sca", {"n_components": 3, "keep": 11, "block_scale": "norm", "n_starts": 3}),
    "sca-groups": ("sca", {"keep_groups": 2, "l1_ratio": 0.5, "groups": "module", "n_starts": 3}),
    "sca-cardinality": ("sca", {"cardinality": 20, "scale": "pareto"}),
    "sca-weights-dense": ("sca", {"model": "weights", "ridge": 0.1, "center": "global"}),
    "sca-weights": ("sca", {"model": "weights", "lasso": 0.1, "ridge": 0.01, "n_starts": 3}),
    "sca-weights-keep": ("sca", {"model": "weights", "keep": 6, "n_starts": 2}),
    "wspca-dense": ("wspca", {"block": "genes", "weights": "quality"}),
    "wspca-lasso": ("wspca", {"weights": "quality_of_sample", "lasso": 0.4, "n_starts": 3}),
    "wspca-cardinality": (
        "wspca",
        {"block": "genes", "weights": "quality", "cardinality": 15, "n_starts": 3},
    ),
    "spca-dense": ("spca", {"n_components": 3}),
    "spca-bound": ("spca", {"block": "genes", "n_components": 3, "l1_bound": 0.25}),
    "spca-orthogonal": ("spca", {"lasso": 0.4, "orthogonal": True, "nonnegative": True}),
    "spca-sets": ("spca", {"block": "genes", "keep_groups": 2, "groups": "pathway"}),
    "pmd": ("pmd", {"sample_l1_bound": 0.7, "lasso": 0.05, "penalty_scale": "published"}),
    "cca-dense": ("cca", {"blocks": ["genes", "lipids"]}),
    "cca": ("cca", {"blocks": ["genes", "lipids"], "keep": {"genes": 9}, "lasso": {"lipids": 0.2}}),
    "cca-scores": ("cca", {"blocks": ["genes", "lipids"], "keep": 7, "deflation": "scores"}),
    "pls-dense": ("pls", {"x": "genes", "y": "lipids", "n_components": 3}),
    "pls": ("pls", {"x": "genes", "y": "lipids", "keep": {"genes": [9, 5], "lipids": 4}}),
    "pls-canonical": (
        "pls",
        {
            "x": "lipids",
            "y": "genes",
            "mode": "canonical",
            "keep_groups": {"genes": 2},
            "groups": "module",
        },
    ),
    "plsda": ("plsda", {"x": ["genes", "lipids"], "y": "diet", "keep": 12}),
    "spca-starts": ("spca", {"keep": 14, "n_starts": 3}),
    "block_pls": ("block_pls", {"x": BOTH, "y": "sex", "keep": {"genes": 9, "lipids": 4}}),
    "block_plsda": ("block_plsda", {"x": BOTH, "y": "diet", "keep": 7, "links": 0.5}),
    "opls": ("opls", {"x": "genes", "y": "lipids", "n_components": 3}),
    "oplsda": ("oplsda", {"x": BOTH, "y": "diet", "n_components": 3, "keep": 12}),
    "asca": ("asca", {"formula": "diet * sex", "n_permutations": 99}),
    "asca-raw": ("asca", {"formula": "diet + sex", "permutation": "raw", "scale": True}),
    "asca-mixed": ("asca", {"formula": "diet * sex + (1|cage)", "n_permutations": 99}),
    "gpca": ("gpca", {"n_components": 3, **GROUPWISE}),
    "gpca-meda": ("gpca", {"association": "meda", "scale": True, "rank": 3, **GROUPWISE}),
    "gasca": ("gasca", {"formula": "diet + sex", "n_permutations": 19, "rank": 3, **GROUPWISE}),
    "gasca-residual": (
        "gasca",
        {"formula": "diet", "source": "effect+residual", "n_permutations": 0, **GROUPWISE},
    ),
}

each_call = pytest.mark.parametrize("call", CALLS)


def run(call, ds, **changes):
    method, arguments = CALLS[call]
    return getattr(ds.sparse, method)(**arguments | changes)


def training_scores(fit):
    return fit["projected_scores" if "projected_scores" in fit else "scores"]


CLASSES = {"x": "genes", "y": "diet"}
RESAMPLINGS = {
    "path": ("path", "sca", {"grid": {"lasso": [0.3, 0.4, 0.6]}, "n_starts": 2}),
    "tune-cells": (
        "tune",
        "wspca",
        {
            "grid": {"keep": [5, 9]},
            "block": "genes",
            "weights": "quality",
            "folds": 2,
            "n_starts": 1,
        },
    ),
    "tune-cca": ("tune", "cca", {"grid": {"keep": [4, 9]}, "folds": 3}),
    "tune-plsda": (
        "tune",
        "plsda",
        {"grid": {"keep": [2, 9]}, "folds": 3, "repeats": 2, **CLASSES},
    ),
    "nested": (
        "cross_validate",
        "pls",
        {"grid": {"keep": [3, 20]}, "x": "genes", "y": "lipids", "folds": 2, "inner_folds": 2},
    ),
    "stability": ("stability", "plsda", {"n_resamples": 6, "weakness": 0.7, **CLASSES}),
    "tune-blocks": (
        "tune",
        "block_plsda",
        {"grid": {"keep": {"genes": [3, 9], "lipids": [2, 5]}}, "x": BOTH, "y": "diet", "folds": 2},
    ),
    "repeats": ("cross_validate", "oplsda", {"keep": 9, "folds": 2, "repeats": 2, **CLASSES}),
    "permute-cca": ("permutation_test", "cca", {"n_permutations": 5, "keep": 7}),
    "permute-plsda": (
        "permutation_test",
        "plsda",
        {"n_permutations": 3, "keep": 7, "folds": 2, **CLASSES},
    ),
}


def resample(name, ds):
    call, method, arguments = RESAMPLINGS[name]
    return getattr(ds.sparse, call)(method, **arguments)
