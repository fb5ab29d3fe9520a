"""Simulations for the simultaneous and the ANOVA methods."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.datasets.random_draws import (
    RANDOM_STATE,
    generator,
    orthonormal_scores,
    signed_effects,
)
from xsparse.docstrings import documented
from xsparse.labels.arguments.checks import integer, number


class _BlockPlan(NamedTuple):
    """A block of `make_multiblock`."""

    name: str
    feature_dim: str
    label_prefix: str
    n_features: int
    n_nonzero: int
    """How many features load on each of the block's two components."""
    distinctive_component: int


_COMMON_COMPONENT = 0
_BLOCK_PLANS = (
    _BlockPlan("genes", "gene", "g", n_features=200, n_nonzero=20, distinctive_component=1),
    _BlockPlan("lipids", "lipid", "l", n_features=50, n_nonzero=10, distinctive_component=2),
)


def _numbered(prefix: str, count: int) -> list[str]:
    """Labels such as "g001", padded so that they sort in the order of their numbers."""
    n_digits = len(str(count))
    return [f"{prefix}{position:0{n_digits}}" for position in range(1, count + 1)]


@documented(RANDOM_STATE)
def make_multiblock(
    n_samples: int = 60, *, noise: float = 0.5, random_state: int | None = 0
) -> xr.Dataset:
    """Simulate two blocks with one common component and one distinctive component each.

    X = TP' + noise. The common component loads on 20 of 200 genes and on 10 of 50 lipids,
    the second on 20 other genes, and the third on 10 other lipids.

    Parameters
    ----------
    n_samples : int
        The number of samples.
    noise : float
        The noise's standard deviation; loadings are 1 to 1.5 in magnitude.

    Returns
    -------
    Dataset
        The blocks `genes` and `lipids`. The truth is in the coords `true_scores`,
        `true_genes` and `true_lipids`, along `true_component`. `module` groups the genes.

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_multiblock()["genes"].shape
    (60, 200)
    """
    n_samples = integer("n_samples", n_samples, 4)
    noise = number("noise", noise)
    rng = generator(random_state)

    scores = orthonormal_scores(rng, n_samples, 3) * np.sqrt(n_samples - 1)
    ds = xr.Dataset(coords={"sample": _numbered("s", n_samples), "true_component": [1, 2, 3]})
    ds.coords["true_scores"] = ("sample", "true_component"), scores

    for block in _BLOCK_PLANS:
        count = block.n_nonzero
        loadings = np.zeros((block.n_features, 3))
        loadings[:count, _COMMON_COMPONENT] = signed_effects(rng, count)
        loadings[count : 2 * count, block.distinctive_component] = signed_effects(rng, count)
        residuals = rng.normal(0, noise, (n_samples, block.n_features))

        ds[block.name] = ("sample", block.feature_dim), scores @ loadings.T + residuals
        ds.coords[block.feature_dim] = _numbered(block.label_prefix, block.n_features)
        ds.coords[f"true_{block.name}"] = (block.feature_dim, "true_component"), loadings
    return ds.assign_coords(module=("gene", np.arange(200) // 20 + 1))


@documented(RANDOM_STATE)
def make_factorial(
    levels: tuple[int, int] = (4, 3),
    *,
    replicates: int = 8,
    n_features: int = 50,
    noise: float = 0.3,
    random_state: int | None = 0,
) -> xr.Dataset:
    """Simulate two crossed factors that each move their own five features.

    X = X_diet + X_time + noise, with no interaction, after the simulation of Saccenti,
    Smilde and Camacho (2018).

    Parameters
    ----------
    levels : tuple of int
        The number of levels of `diet` and of `time`.
    replicates : int
        The number of samples per combination of levels.
    n_features : int
        The number of features, which is at least 10.
    noise : float
        The noise's standard deviation; that of an effect is 1 to 1.5.

    Returns
    -------
    Dataset
        The block `metabolites`. The coord `true_effect` names the factor that moves each
        feature, or is "none".

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_factorial()["metabolites"].shape
    (96, 50)
    """
    n_levels = [integer("levels", count, 2) for count in levels]
    n_features = integer("n_features", n_features, 10)
    rng = generator(random_state)
    replicates = integer("replicates", replicates)
    noise = number("noise", noise)

    # Each sample's level of each factor, counted from 0.
    diet, time, _replicate = np.indices((*n_levels, replicates)).reshape(3, -1)
    n_samples = diet.size

    values = rng.normal(0, noise, (n_samples, n_features))
    values[:, :5] += _factor_effect(rng, diet, n_features=5)
    values[:, 5:10] += _factor_effect(rng, time, n_features=5)

    diet_names = np.array(_numbered("diet", n_levels[0]))
    true_effect = np.repeat(["diet", "time", "none"], [5, 5, n_features - 10])
    coords = {
        "sample": _numbered("s", n_samples),
        "diet": ("sample", diet_names[diet]),
        "time": ("sample", time),
        "metabolite": _numbered("m", n_features),
        "true_effect": ("metabolite", true_effect),
    }
    return xr.Dataset({"metabolites": (("sample", "metabolite"), values)}, coords)


def _factor_effect(rng: np.random.Generator, codes: Ints, n_features: int) -> Floats:
    """A (samples, features) effect of rank one, with the levels evenly spaced in random order."""
    level_means = rng.permutation(codes.max() + 1)
    profile = level_means[codes]
    standardized = (profile - profile.mean()) / profile.std()
    return np.outer(standardized, signed_effects(rng, n_features))
