"""The map of the associations between features, in full."""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr

from xsparse.arrays import batches
from xsparse.docstrings import documented
from xsparse.engine.running.budget import require
from xsparse.labels.arguments.descriptions import DATA, FEATURE_MAP
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.maps import labelled_map
from xsparse.methods.aids.map_arguments import MAP_OF_AN_EFFECT, MapArguments
from xsparse.methods.designed.effects import MapSource


@names_our_arguments
@documented(DATA, FEATURE_MAP, MAP_OF_AN_EFFECT)
def association(
    ds: Input,
    blocks: Names = None,
    *,
    method: Literal["auto", "spearman", "pearson", "meda"] = "auto",
    rank: int | None = None,
    formula: str | None = None,
    effect: str | None = None,
    source: MapSource | None = None,
    normalize: Normalize = None,
    pseudocount: Pseudocount = 0,
    adjust: str | None = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    sample_dim: Hashable | None = None,
) -> xr.DataArray:
    """Compute the feature x feature map in which `gpca` and `gasca` find their groups.

    "spearman" is the rank correlation, set to 0 where its p-value exceeds 0.01. "pearson"
    is the plain correlation. "meda" is ``(2 C_lj - A_lj) |A_lj| / (C_ll C_jj)``, where C = X'X
    and A is its best approximation of the given rank.

    Parameters
    ----------
    method : {"auto", "spearman", "pearson", "meda"}
        "auto" is Spearman's map, but MEDA for an effect with one degree of freedom.

    Returns
    -------
    DataArray
        On the feature dim and `<dim>_other`. Several blocks or feature dims are joined
        into the dim `feature`, labelled "block:label".

    Examples
    --------
    >>> import xsparse as xs
    >>> links = xs.datasets.make_factorial().sparse.association(method="pearson")
    >>> links.to_pandas().iloc[:3, :3].round(2)
    metabolite_other   m01   m02   m03
    metabolite
    m01               1.00  0.95  0.94
    m02               0.95  1.00  0.95
    m03               0.94  0.95  1.00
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
    n_features = data.n_features
    remedy = "Select fewer features (gpca, gasca and gamma_scan do not need the dense map)"
    require(8 * n_features**2, f"The dense map of {n_features:,} features", remedy)

    mapped, attrs = arguments.build(data)
    values = np.empty((n_features, n_features))
    for rows in batches(n_features, 1_000_000 // n_features):
        values[rows] = mapped.in_data_order.rows(rows)
    return labelled_map(data, values).assign_attrs(attrs)
