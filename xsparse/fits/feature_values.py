"""The values of a fit's selected features in some data, and how those correlate across blocks."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints, squares
from xsparse.engine.reading.source import Source
from xsparse.engine.running.budget import require
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import number
from xsparse.labels.inputs.blocks import Block, Input


def in_turns(merits: Floats) -> Ints:
    """The columns in the order in which the rows pick their best, taking turns.

    By a joint merit, the stronger of two components would pick them all.
    """
    ranks = np.argsort(np.argsort(-merits, axis=1, kind="stable"), axis=1)
    return np.lexsort([-merits.max(axis=0), ranks.min(axis=0)])


class Features(NamedTuple):
    """Some features with their (samples, features) values, normalised and adjusted as in the fit.

    `columns` are their places in the joined blocks, and `blocks` has the block of each.
    """

    values: Floats
    columns: Ints
    blocks: list[Block]

    @classmethod
    def read(cls, data: NewData, wanted: Mapping[Block, Ints]) -> "Features":
        """Those at some rising positions in each block."""
        columns = np.concatenate([block.columns.start + at for block, at in wanted.items()])
        require(24 * data.n_samples * columns.size, "Reading the features", "Show fewer")

        arrays = []
        for block, positions in wanted.items():
            is_idle = np.ones(block.size, bool)
            is_idle[positions] = False
            (matrix,) = data.source(block, is_idle).blocks
            arrays.append(matrix[:, positions])
        values = Source(arrays).loaded().cells().values.astype(float)
        return cls(values, columns, [block for block, at in wanted.items() for _ in at])

    @classmethod
    def strongest(cls, view: Fit, data: NewData, vectors: Floats, top: int | None) -> "Features":
        """Those that load most on each of these sparse vectors. The blocks share `top` evenly."""
        strength = squares(vectors.T)
        present = [b for b in view.feature_blocks if view.original(b.name) in data.ds.variables]
        blocks = [block for block in present if strength[block.columns].any()]
        if not blocks:
            raise ValueError("No feature is selected on these components.")

        wanted = {block: np.flatnonzero(strength[block.columns]) for block in blocks}
        if top is None:
            return cls.read(data, wanted)

        # The shortest lists go first, so that the others get what they leave.
        for k, block in enumerate(sorted(blocks, key=lambda block: wanted[block].size)):
            ranking = in_turns(np.abs(vectors[:, block.columns][:, wanted[block]]))
            share = max(1, math.ceil(top / (len(blocks) - k)))
            wanted[block] = np.sort(wanted[block][ranking[:share]])
            top -= wanted[block].size
        return cls.read(data, wanted)

    def standardised(self) -> Floats:
        values = pd.DataFrame(self.values)
        return np.asarray((values - values.mean()) / values.std())


class Links(NamedTuple):
    """Pairs of `features`, by their places among those, from the strongest correlation down."""

    features: Features
    first: Ints
    second: Ints
    correlations: Floats

    @classmethod
    def of(cls, view: Fit, ds: Input, min_correlation: float, top: int | None = None) -> "Links":
        """Those between the selected features of different blocks."""
        least = number("min_correlation", min_correlation, 0, 1)
        vectors = view.sparse()
        vectors = vectors.reshape(-1, vectors.shape[-1])
        features = Features.strongest(view, NewData(view, ds), vectors, top)
        block = np.array([view.blocks.index(own) for own in features.blocks])
        if np.ptp(block) == 0:
            raise ValueError(
                "A network joins features of different blocks, but this fit and data have selected "
                "features in only one. Use ds.sparse.association() within a block."
            )
        remedy = "Use a sparser fit or one of its components"
        require(24 * block.size**2, f"Correlating {block.size:,} selected features", remedy)

        if np.isnan(features.values).any():  # pandas leaves out the missing cells pair by pair
            correlations = pd.DataFrame(features.values).corr(min_periods=3).to_numpy()
        else:
            scaled = features.standardised()
            correlations = scaled.T @ scaled / (len(scaled) - 1)
        first, second = np.nonzero((np.abs(correlations) >= least) & (block[:, None] < block))
        order = np.argsort(-np.abs(correlations[first, second]), kind="stable")
        return cls(features, first[order], second[order], correlations[first, second][order])


def network(fit: xr.DataTree, ds: Input, min_correlation: float = 0.7) -> pd.DataFrame:
    """List the strong correlations between the selected features of different blocks.

    The table is an edge list, which Cytoscape, Gephi and ``networkx.from_pandas_edgelist`` read as
    it is. The features were selected for agreeing, so on the training samples these correlations
    are higher than new samples would give.

    Parameters
    ----------
    fit : DataTree
        A fit to several blocks. Slice it to get the features of some components only.
    ds : Dataset
        The samples to correlate over. They are normalised and adjusted as in the fit.
    min_correlation : float
        The least size of Pearson's correlation, of either sign, for a pair to be listed.

    Returns
    -------
    DataFrame
        A row per pair, the strongest first: `source` and `target` as "block:feature",
        `correlation`, and then the block and the feature of each on their own.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> edges = ds.sparse.cca(n_components=1, keep=5).sparse.network(ds)
    >>> edges[["source", "target", "correlation"]].head(3).round(2)
           source      target  correlation
    0  genes:g016  lipids:l04        -0.92
    1  genes:g016  lipids:l08        -0.92
    2  genes:g010  lipids:l04        -0.91
    """
    view = Fit(fit)
    links = Links.of(view, ds, min_correlation)
    blocks = pd.Series([view.original(block.name) for block in links.features.blocks], dtype=object)
    labels: list[object] = []
    for block in dict.fromkeys(links.features.blocks):
        own = links.features.columns[block.holds(links.features.columns)]
        labels += list(view.feature_labels(block, own - block.columns.start))
    features = pd.Series(labels, dtype=object)
    nodes = blocks.map(str) + ":" + features.map(str)

    ends = {"source": links.first, "target": links.second}
    table = {end: nodes.to_numpy()[places] for end, places in ends.items()}
    table["correlation"] = links.correlations
    for end, places in ends.items():
        table[f"{end}_block"] = blocks.to_numpy()[places]
        table[f"{end}_feature"] = features.to_numpy()[places]
    return pd.DataFrame(table)
