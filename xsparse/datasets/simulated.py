"""Simulations for the simultaneous and the ANOVA methods."""

import numpy as np
import xarray as xr

from xsparse.datasets.papers import orthonormal_scores
from xsparse.labels.arguments.checks import integer, number, seed


def numbered(prefix: str, count: int) -> list[str]:
    """Labels such as "g001" that sort in their own order."""
    return [f"{prefix}{i:0{len(str(count))}}" for i in range(1, count + 1)]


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
    random_state : int or None
        The seed.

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
    n, spread = integer("n_samples", n_samples, 4), number("noise", noise)
    rng = np.random.default_rng(seed(random_state))
    scores = orthonormal_scores(rng, n, 3) * np.sqrt(n - 1)
    ds = xr.Dataset(coords={"sample": numbered("s", n), "true_component": [1, 2, 3]})
    ds.coords["true_scores"] = ("sample", "true_component"), scores
    for name, dim, size, width, own in (
        ("genes", "gene", 200, 20, 1),
        ("lipids", "lipid", 50, 10, 2),
    ):
        loadings = np.zeros((size, 3))
        for component, rows in (0, slice(width)), (own, slice(width, 2 * width)):
            loadings[rows, component] = rng.uniform(1, 1.5, width) * rng.choice([-1, 1], width)
        ds[name] = ("sample", dim), scores @ loadings.T + rng.normal(0, spread, (n, size))
        ds.coords[dim] = numbered(dim[0], size)
        ds.coords[f"true_{name}"] = (dim, "true_component"), loadings
    return ds.assign_coords(module=("gene", np.arange(200) // 20 + 1))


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
        Samples per combination of levels.
    n_features : int
        At least 10.
    noise : float
        The noise's standard deviation; that of an effect is 1 to 1.5.
    random_state : int or None
        The seed.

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
    sizes = [integer("levels", count, 2) for count in levels]
    p, rng = integer("n_features", n_features, 10), np.random.default_rng(seed(random_state))
    diet, time, _ = np.indices((*sizes, integer("replicates", replicates))).reshape(3, -1)
    values = rng.normal(0, number("noise", noise), (diet.size, p))
    for codes, columns in (diet, slice(5)), (time, slice(5, 10)):
        profile = rng.permutation(codes.max() + 1)[codes]
        size = rng.uniform(1, 1.5, 5) * rng.choice([-1, 1], 5)
        values[:, columns] += np.outer((profile - profile.mean()) / profile.std(), size)
    coords = {
        "sample": numbered("s", diet.size),
        "diet": ("sample", np.array(numbered("diet", sizes[0]))[diet]),
        "time": ("sample", time),
        "metabolite": numbered("m", p),
        "true_effect": ("metabolite", np.repeat(["diet", "time", "none"], [5, 5, p - 10])),
    }
    return xr.Dataset({"metabolites": (("sample", "metabolite"), values)}, coords)
