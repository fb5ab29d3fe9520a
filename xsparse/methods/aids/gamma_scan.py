"""The groups that a map holds at each gamma."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xsparse.arrays import Floats
from xsparse.docstrings import documented
from xsparse.labels.arguments.checks import counted, grid_values, number, seed
from xsparse.labels.arguments.descriptions import DATA, FEATURE_MAP
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.results.schema import described
from xsparse.methods.aids.map_arguments import MAP_OF_AN_EFFECT, MapArguments
from xsparse.methods.designed.association_maps import Association
from xsparse.methods.designed.effects import MapSource
from xsparse.methods.designed.grouping import MOST_FEATURES_TESTED, N_SHUFFLES, smallest_group
from xsparse.solvers.designed import chance
from xsparse.solvers.designed.cliques import find_groups
from xsparse.solvers.designed.feature_maps import FeatureMap


@names_our_arguments
@documented(DATA, FEATURE_MAP, MAP_OF_AN_EFFECT)
def gamma_scan(
    ds: Input,
    blocks: Names = None,
    *,
    gamma: Iterable[float] | None = None,
    min_group_size: int | None = None,
    method: Association = "auto",
    rank: int | None = None,
    formula: str | None = None,
    effect: str | None = None,
    source: MapSource | None = None,
    n_permutations: int | None = None,
    normalize: Normalize = None,
    pseudocount: Pseudocount = 0,
    adjust: str | None = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.Dataset:
    """Count and measure the groups that each gamma gives, beside those that chance gives.

    The baseline is the same map of data in which each feature is shuffled on its own. Among
    the gammas that leave a group, ``gamma="auto"`` maximises links - 2 chance links, so it goes
    down for as long as an added link is likelier to be real than to arise by chance.

    Parameters
    ----------
    gamma : list of float, optional
        The thresholds to try; by default 0.05 to 0.95, in steps of 0.05.
    n_permutations : int, optional
        The shuffles, each of which costs a scan. By default 19, but none past 1,000 features, and
        none of your own map.
    random_state : int or None
        Seeds the shuffles.

    Returns
    -------
    Dataset
        `n_links`, `n_groups`, `n_features`, `min_size`, `median_size` and `max_size` along
        `gamma`. With a baseline, the mean of each over the shuffles as `permuted_n_links` and so
        on; `p_value`, for a group as large as the largest; and the attr `auto_gamma`.
        If a MEDA rank was chosen, `press` along `rank` is the curve whose minimum it is.

    Examples
    --------
    >>> import xsparse as xs
    >>> scan = xs.datasets.make_factorial().sparse.gamma_scan(min_group_size=3)
    >>> scan[["n_groups", "max_size"]].sel(gamma=[0.4, 0.6]).to_pandas()
           n_groups  max_size
    gamma
    0.4           2         5
    0.6           2         5
    """
    arguments = MapArguments(
        method=method,
        rank=rank,
        formula=formula,
        effect=effect,
        source=source,
        preprocessing=Preprocessing(
            normalize=normalize,
            pseudocount=pseudocount,
            adjust=adjust,
            center=center,
            scale=scale,
            block_scale=block_scale,
        ),
    )
    data = Data(ds, blocks, sample_dim)
    gammas = _checked_gammas(gamma)
    min_size = smallest_group(data, min_group_size)
    n_shuffles = _n_shuffles(data, n_permutations, is_own_map=not isinstance(method, str))
    random_state = seed(random_state)

    mapped, attrs = arguments.build(data)
    attrs["min_group_size"] = min_size
    measures = _measures(mapped.in_label_order, gammas, min_size)
    if n_shuffles:
        shuffled = mapped.baseline(n_shuffles, random_state).maps()
        null = [_measures(feature_map, gammas, min_size) for feature_map in shuffled]
        measures |= _against_chance(measures, null)
        attrs["auto_gamma"] = _auto_gamma(gammas, measures)

    variables = {name: ("gamma", values, described(name)) for name, values in measures.items()}
    scan = xr.Dataset(variables, {"gamma": gammas}, attrs)
    if mapped.press is not None:
        ranks = [("rank", np.arange(1, mapped.press.size + 1))]
        scan["press"] = xr.DataArray(mapped.press, ranks, attrs=described("press"))
    return scan


def _checked_gammas(gamma: Iterable[float] | float | None) -> Floats:
    if gamma is None:
        return np.array(chance.GAMMAS)
    given = grid_values("gamma", gamma if np.iterable(gamma) else [gamma])
    return np.array([number("gamma", value) for value in given])


def _n_shuffles(data: Data, n_permutations: int | None, *, is_own_map: bool) -> int:
    if n_permutations is None:
        is_affordable = data.n_features <= MOST_FEATURES_TESTED
        return N_SHUFFLES if is_affordable and not is_own_map else 0
    count = counted("n_permutations", n_permutations, "permutations that refit", 0)
    if count and is_own_map:
        raise ValueError("Your own map cannot be made anew of shuffled data. Drop n_permutations.")
    return count


def _measures(feature_map: FeatureMap, gammas: Floats, min_size: int) -> dict[str, np.ndarray]:
    """The variables of the result, each along gamma."""
    by_gamma = [find_groups(feature_map, gamma, min_size) for gamma in gammas]
    sizes = [[len(members) for members in groups] or [0] for groups in by_gamma]
    n_features = [np.unique(np.concatenate(groups)).size if groups else 0 for groups in by_gamma]
    return {
        "n_groups": np.array(list(map(len, by_gamma))),
        "n_features": np.array(n_features),
        "min_size": np.array(list(map(min, sizes))),
        "median_size": np.array(list(map(np.median, sizes))),
        "max_size": np.array(list(map(max, sizes))),
        "n_links": np.array(chance.count_links(feature_map, gammas)),
    }


def _against_chance(
    observed: dict[str, np.ndarray], null: list[dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """Each measure's mean over the shuffles, and the p-value of the largest group."""
    stacked = {name: np.array([shuffle[name] for shuffle in null]) for name in observed}
    means = {f"permuted_{name}": values.mean(axis=0) for name, values in stacked.items()}
    hits = np.count_nonzero(stacked["max_size"] >= observed["max_size"], axis=0)
    return means | {"p_value": (hits + 1) / (len(null) + 1)}


def _auto_gamma(gammas: Floats, measures: dict[str, np.ndarray]) -> float:
    """The gamma with the best evidence, among those that leave a group."""
    ranked = chance.by_evidence(gammas, measures["n_links"], measures["permuted_n_links"])
    usable = ranked[np.isin(ranked, gammas[measures["n_groups"] > 0])]
    return float(usable[0]) if usable.size else np.nan
