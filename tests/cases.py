"""The calls that every shared test runs. A new method adds its rows here."""

import pytest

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
    "asca": ("asca", {"formula": "diet * sex", "n_permutations": 99}),
    "asca-raw": ("asca", {"formula": "diet + sex", "permutation": "raw", "scale": True}),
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
