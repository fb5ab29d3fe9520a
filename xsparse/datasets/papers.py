"""The simulations of the source papers. Each Dataset holds its truth in coords named true_*."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from xsparse.arrays import Floats
from xsparse.labels.arguments.checks import choice, integer, number, seed


def orthonormal_scores(rng: np.random.Generator, n: int, rank: int) -> Floats:
    """Random (n, rank) scores that are centred too."""
    draws = rng.normal(size=(n, rank))
    return np.linalg.qr(draws - draws.mean(axis=0))[0]


def _labelled(scores: Floats, **blocks: tuple[str, Floats, Floats]) -> xr.Dataset:
    """From each block's feature dim, values and true (features, components) loadings."""
    coords: dict[str, Any] = {"true_scores": (("sample", "true_component"), scores)}
    coords |= {f"true_{name}": ((dim, "true_component"), p) for name, (dim, _, p) in blocks.items()}
    ds = xr.Dataset({name: (("sample", dim), x) for name, (dim, x, _) in blocks.items()}, coords)
    return ds.assign_coords({dim: np.arange(1, size + 1) for dim, size in ds.sizes.items()})


def make_platforms(
    sparsity: Literal["within", "between", "both"] = "both",
    *,
    zeros: float = 0.5,
    noise: float = 0.3,
    random_state: int | None = 0,
) -> xr.Dataset:
    """Simulate the recovery study of Van Deun et al. (2011): X = TP' + noise in two blocks.

    There are 28 samples, 144 and 44 features, and three components. The loadings are normal,
    where the paper took them from its own measurements.

    Parameters
    ----------
    sparsity : {"within", "between", "both"}
        Zeros scattered within the blocks, whole blocks of zeros, or both. Under "within"
        the second block is on three times the scale of the first.
    zeros : float
        The share of scattered zeros.
    noise : float
        The noise's share of each block's sum of squares.
    random_state : int or None
        The seed.

    Returns
    -------
    Dataset
        The blocks `gc` and `lc`, with `true_gc`, `true_lc` and `true_scores`.

    Examples
    --------
    >>> import xsparse as xs
    >>> int(xs.datasets.make_platforms("between")["true_gc"].any("gc_peak").sum())
    2
    """
    rng, share = np.random.default_rng(seed(random_state)), number("noise", noise, 0, 0.99)
    loadings = rng.normal(size=(188, 3))
    if choice("sparsity", sparsity, ["within", "between", "both"]) == "within":
        loadings[144:] *= 3
    else:
        loadings[:144, 0] = loadings[144:, 1:] = 0
    if sparsity != "between":
        loadings[rng.random(loadings.shape) < number("zeros", zeros, 0, 1)] = 0
    scores, blocks = orthonormal_scores(rng, 28, 3), {}
    for name, own in zip(("gc", "lc"), np.split(loadings, [144]), strict=True):
        signal = scores @ own.T
        spread = np.sqrt((signal**2).mean() * share / (1 - share))
        blocks[name] = f"{name}_peak", rng.normal(signal, spread), own
    return _labelled(scores, **blocks)


def make_copy_number(*, random_state: int | None = 0) -> xr.Dataset:
    """Simulate Witten et al. (2009), A.3: five of 12 samples gain spots 100 to 500 of 1,000.

    Each cell is N(1, 1) in the gained region, and N(0, 1) elsewhere.

    Parameters
    ----------
    random_state : int or None
        The seed.

    Returns
    -------
    Dataset
        The block `copy_number`, with `true_copy_number` and `true_scores`.

    Examples
    --------
    >>> import xsparse as xs
    >>> int(xs.datasets.make_copy_number()["true_copy_number"].sum())
    401
    """
    samples, spots = np.zeros((12, 1)), np.zeros((1000, 1))
    samples[:5] = spots[99:500] = 1
    values = np.random.default_rng(seed(random_state)).normal(samples @ spots.T)
    return _labelled(samples, copy_number=("spot", values, spots))


def make_paired(*, noise: float = 0.3, random_state: int | None = 0) -> xr.Dataset:
    """Simulate Witten et al. (2009), A.4: X = WU' + noise and Y = WV' + noise.

    W holds two orthonormal scores of 50 samples. U is +-1 on the first 40 of 100 features,
    and V on the last 40.

    Parameters
    ----------
    noise : float
        The noise's standard deviation.
    random_state : int or None
        The seed.

    Returns
    -------
    Dataset
        The blocks `x` and `y`, with `true_x`, `true_y` and `true_scores`.

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_paired()["true_x"].shape
    (100, 2)
    """
    rng, spread = np.random.default_rng(seed(random_state)), number("noise", noise)
    pattern = np.repeat([[1.0, -1], [1, 1], [-1, -1], [-1, 1]], 10, axis=0)
    u, v = np.pad(pattern, [(0, 60), (0, 0)]), np.pad(-pattern, [(60, 0), (0, 0)])
    scores = orthonormal_scores(rng, 50, 2)
    x, y = rng.normal(scores @ u.T, spread), rng.normal(scores @ v.T, spread)
    return _labelled(scores, x=("x_feature", x, u), y=("y_feature", y, v))


def make_intensities(
    n_samples: int = 100,
    n_features: int = 1000,
    *,
    additive: float = 0.05,
    multiplicative: float = 0.01,
    random_state: int | None = 0,
) -> xr.Dataset:
    """Simulate Van Deun et al. (2019): the log of exp(TP') exp(h) + e.

    There are two components with scores of unit variance. Half of the loadings are zero,
    and the others uniform from 0 to 1.5. A cell that falls below zero is missing.

    Parameters
    ----------
    n_samples, n_features : int
        The shape.
    additive, multiplicative : float
        The variances of e and h.
    random_state : int or None
        The seed.

    Returns
    -------
    Dataset
        The block `expression`, with `true_expression` and `true_scores`. The coord
        `quality` holds the true weights, for ``weights="quality"``.

    Examples
    --------
    >>> import xsparse as xs
    >>> int((xs.datasets.make_intensities()["true_expression"] != 0).sum())
    1000
    """
    n, p = integer("n_samples", n_samples, 3), integer("n_features", n_features, 2)
    variances = number("additive", additive), number("multiplicative", multiplicative)
    rng = np.random.default_rng(seed(random_state))
    scores, loadings = orthonormal_scores(rng, n, 2) * np.sqrt(n), rng.uniform(0, 1.5, (p, 2))
    loadings.flat[rng.permutation(2 * p)[:p]] = 0
    level = np.exp(scores @ loadings.T)
    measured = rng.normal(
        level * rng.lognormal(0, variances[1] ** 0.5, (n, p)), variances[0] ** 0.5
    )
    weights = (
        level / np.sqrt(variances[0] + variances[1] * level**2) if any(variances) else level**0
    )
    ds = _labelled(
        scores, expression=("gene", np.log(np.where(measured > 0, measured, np.nan)), loadings)
    )
    return ds.assign_coords(quality=(("sample", "gene"), weights))


def make_modules(
    n_samples: int = 100, *, noise: float = 1.5, random_state: int | None = 0
) -> xr.Dataset:
    """Simulate Liquet et al. (2016), 3.2 and 3.3: one latent variable behind X and Z.

    X has 20 modules of 20 genes. In each of the first four, 15 genes load on the latent
    variable, by 1, -1, -1 and 1.5. The 10 markers load on it by 0.5 to 2.

    Parameters
    ----------
    n_samples : int
        The number of samples.
    noise : float
        The noise's standard deviation.
    random_state : int or None
        The seed.

    Returns
    -------
    Dataset
        The blocks `genes` and `markers`, with `module`, `true_genes`, `true_markers` and
        `true_scores`.

    Examples
    --------
    >>> import xsparse as xs
    >>> int((xs.datasets.make_modules()["true_genes"] != 0).sum())
    60
    """
    rng, spread = np.random.default_rng(seed(random_state)), number("noise", noise)
    scores, by_module = rng.normal(size=(integer("n_samples", n_samples, 2), 1)), np.zeros((20, 20))
    by_module[:4, :15] = np.c_[[1, -1, -1, 1.5]]
    c, d = rng.permuted(by_module, axis=1).reshape(-1, 1), rng.uniform(0.5, 2, (10, 1))
    x, z = rng.normal(scores @ c.T, spread), rng.normal(scores @ d.T, spread)
    ds = _labelled(scores, genes=("gene", x, c), markers=("marker", z, d))
    return ds.assign_coords(module=("gene", np.arange(400) // 20 + 1))
