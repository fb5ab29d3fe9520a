"""The simulations of the source papers. Each Dataset holds its truth in coords named true_*."""

from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from xsparse.arrays import Floats
from xsparse.datasets.random_draws import RANDOM_STATE, generator, orthonormal_scores
from xsparse.docstrings import documented
from xsparse.labels.arguments.checks import choice, integer, number


class _Block(NamedTuple):
    """A simulated block and its truth."""

    feature_dim: str
    values: Floats
    loadings: Floats
    """The true (features, components) matrix."""


def _dataset(scores: Floats, **blocks: _Block) -> xr.Dataset:
    """The blocks with their truth as coords, and with every dim labelled from 1."""
    variables = {}
    coords = {"true_scores": (("sample", "true_component"), scores)}
    for name, block in blocks.items():
        variables[name] = ("sample", block.feature_dim), block.values
        coords[f"true_{name}"] = (block.feature_dim, "true_component"), block.loadings

    ds = xr.Dataset(variables, coords)
    return ds.assign_coords({dim: np.arange(1, size + 1) for dim, size in ds.sizes.items()})


@documented(RANDOM_STATE)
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
    rng = generator(random_state)
    noise_share = number("noise", noise, 0, 0.99)
    choice("sparsity", sparsity, ["within", "between", "both"])

    loadings = rng.normal(size=(144 + 44, 3))
    gc_loadings, lc_loadings = np.split(loadings, [144])  # views, which change with the whole
    if sparsity == "within":
        lc_loadings *= 3
    else:
        gc_loadings[:, 0] = 0
        lc_loadings[:, 1:] = 0
    if sparsity != "between":
        is_zero = rng.random(loadings.shape) < number("zeros", zeros, 0, 1)
        loadings[is_zero] = 0

    scores = orthonormal_scores(rng, 28, 3)
    blocks = {}
    for name, block_loadings in ("gc", gc_loadings), ("lc", lc_loadings):
        signal = scores @ block_loadings.T
        noise_variance = (signal**2).mean() * noise_share / (1 - noise_share)
        values = rng.normal(signal, np.sqrt(noise_variance))
        blocks[name] = _Block(f"{name}_peak", values, block_loadings)
    return _dataset(scores, **blocks)


@documented(RANDOM_STATE)
def make_copy_number(*, random_state: int | None = 0) -> xr.Dataset:
    """Simulate Witten et al. (2009), A.3: five of 12 samples gain spots 100 to 500 of 1,000.

    Each cell is N(1, 1) in the gained region, and N(0, 1) elsewhere.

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
    scores = np.zeros((12, 1))
    scores[:5] = 1
    loadings = np.zeros((1000, 1))
    loadings[99:500] = 1  # the spots are numbered from 1

    values = generator(random_state).normal(scores @ loadings.T)
    return _dataset(scores, copy_number=_Block("spot", values, loadings))


@documented(RANDOM_STATE)
def make_paired(*, noise: float = 0.3, random_state: int | None = 0) -> xr.Dataset:
    """Simulate Witten et al. (2009), A.4: X = WU' + noise and Y = WV' + noise.

    W holds two orthonormal scores of 50 samples. U is +-1 on the first 40 of 100 features,
    and V on the last 40.

    Parameters
    ----------
    noise : float
        The noise's standard deviation.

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
    rng = generator(random_state)
    noise = number("noise", noise)

    signs = np.repeat([[1.0, -1], [1, 1], [-1, -1], [-1, 1]], 10, axis=0)
    zeros = np.zeros((60, 2))
    x_loadings = np.vstack([signs, zeros])
    y_loadings = np.vstack([zeros, -signs])

    scores = orthonormal_scores(rng, 50, 2)
    x = rng.normal(scores @ x_loadings.T, noise)
    y = rng.normal(scores @ y_loadings.T, noise)
    return _dataset(
        scores, x=_Block("x_feature", x, x_loadings), y=_Block("y_feature", y, y_loadings)
    )


@documented(RANDOM_STATE)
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
        The number of samples and of features.
    additive, multiplicative : float
        The variances of e and h.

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
    n_samples = integer("n_samples", n_samples, 3)
    n_features = integer("n_features", n_features, 2)
    additive = number("additive", additive)
    multiplicative = number("multiplicative", multiplicative)
    rng = generator(random_state)

    scores = orthonormal_scores(rng, n_samples, 2) * np.sqrt(n_samples)
    loadings = rng.uniform(0, 1.5, (n_features, 2))
    shuffled = rng.permutation(loadings.size)
    loadings.flat[shuffled[: loadings.size // 2]] = 0

    intensity = np.exp(scores @ loadings.T)
    measured = intensity * rng.lognormal(0, multiplicative**0.5, intensity.shape)
    measured = rng.normal(measured, additive**0.5)
    measured[measured <= 0] = np.nan

    # A cell's weight is one over the standard deviation of its log, to first order.
    if additive or multiplicative:
        weights = intensity / np.sqrt(additive + multiplicative * intensity**2)
    else:
        weights = np.ones_like(intensity)

    ds = _dataset(scores, expression=_Block("gene", np.log(measured), loadings))
    return ds.assign_coords(quality=(("sample", "gene"), weights))


@documented(RANDOM_STATE)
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
    rng = generator(random_state)
    noise = number("noise", noise)
    n_samples = integer("n_samples", n_samples, 2)
    scores = rng.normal(size=(n_samples, 1))

    by_module = np.zeros((20, 20))
    for module, loading in enumerate([1, -1, -1, 1.5]):
        by_module[module, :15] = loading
    gene_loadings = rng.permuted(by_module, axis=1).reshape(-1, 1)
    marker_loadings = rng.uniform(0.5, 2, (10, 1))

    genes = rng.normal(scores @ gene_loadings.T, noise)
    markers = rng.normal(scores @ marker_loadings.T, noise)
    ds = _dataset(
        scores,
        genes=_Block("gene", genes, gene_loadings),
        markers=_Block("marker", markers, marker_loadings),
    )
    return ds.assign_coords(module=("gene", np.arange(400) // 20 + 1))
