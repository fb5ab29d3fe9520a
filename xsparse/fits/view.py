"""Reading a fit, whole or sliced, back into arrays."""

import json
from collections.abc import Hashable
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints, spans
from xsparse.fits import format_1
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.blocks import Block, feature_labels
from xsparse.labels.results.layout import Json, read_layout
from xsparse.labels.results.schema import PATTERN_NODES, STATISTIC
from xsparse.labels.results.traits import Traits
from xsparse.solvers.scores.scoring import Scorer

_OUTER_DIMS: dict[str, tuple[str, ...]] = {
    "joint": (),
    "per_block": ("data_block",),
    "per_effect": ("effect",),
}


class Fit:
    """A view of a result tree as arrays. A dim that `.sel` dropped is put back with length one.

    Attributes
    ----------
    method
        The method's name, for messages. To learn what the fit can do, ask `traits`.
    originals
        For each name that the result had to change, its spelling in the data.
    sparse_node
        The node whose non-zero entries are the selected features.
    labelled_node
        The node that carries all the coords of the features.
    vector_dims
        The dims of the sparse node, apart from those of the features.
    score_dims
        The dims of the scores, apart from that of the samples.
    outer_dims
        Those of them that come before the samples: "data_block", "effect" or none.
    blocks
        The blocks, with the features that the fit has now.
    inputs, responses
        The blocks that samples are scored from, and those that are predicted.
    """

    def __init__(self, tree: xr.DataTree):
        _require_result(tree)
        self.tree = tree
        self.method = str(tree.attrs["method"])
        self.arguments: dict[str, Json] = json.loads(tree.attrs["arguments"])
        self.layout = read_layout(tree["model"].attrs["layout"])
        self.traits = self._read_traits()

        self.sample_dim = self.layout["sample_dim"]
        self.originals: dict[Hashable, Hashable] = dict(self.layout["renamed"])
        self.sparse_node = self._find_sparse_node()
        self.labelled_node = "loadings" if self.sparse_node == "weights" else self.sparse_node

        self.outer_dims = _OUTER_DIMS[self.traits.scores]
        self.score_dims = (*self.outer_dims, "component")
        self.vector_dims = self.score_dims if self.traits.scores == "per_effect" else ("component",)

        self.blocks = self._read_blocks()
        n_inputs = self.layout.get("n_x", len(self.blocks))
        self.inputs = self.blocks[:n_inputs]
        self.responses = self.blocks[n_inputs:]

    def _read_traits(self) -> Traits:
        recorded = self.layout.get("traits")
        return Traits(**recorded) if recorded else format_1.traits(self.method)

    def _find_sparse_node(self) -> str:
        for name in ("weights", "loadings", "probability"):
            if name in self.tree.children:
                return name
        raise ValueError(f"The result of {self.method} holds no fit. Refit with the method itself.")

    def _read_blocks(self) -> list[Block]:
        variables = self.node(self.labelled_node).variables
        vectors = {}
        for fitted in self.layout["blocks"]:
            if fitted.name in variables:
                first_component = dict.fromkeys(self.vector_dims, 0)
                variable = variables[fitted.name]
                vectors[fitted.name] = variable.isel(first_component, missing_dims="ignore")

        columns = spans(vector.size for vector in vectors.values())
        return [
            Block(name, vector.dims, vector.shape, span)
            for (name, vector), span in zip(vectors.items(), columns, strict=True)
        ]

    @property
    def input_columns(self) -> slice:
        """The columns of the input blocks among those of all blocks."""
        return slice(0, self.inputs[-1].columns.stop)

    @property
    def feature_blocks(self) -> list[Block]:
        """The blocks that hold features. Classes have loadings too, but are not features."""
        return self.inputs if self.traits.response == "classes" else self.blocks

    @property
    def has_all_features(self) -> bool:
        fitted_sizes = [block.size for block in self.layout["blocks"]]
        return [block.size for block in self.blocks] == fitted_sizes

    @property
    def component_annotations(self) -> list[str]:
        """The coords that the method has put along the components."""
        return [name for name in self.layout.get("annotations", []) if name in self.tree.coords]

    def has(self, name: str) -> bool:
        """Whether the model has a node, or a statistic of the features, by this name."""
        return name in self.layout.get("statistics", {}) or name in self.tree["model"].children

    def whole(self) -> Self:
        """The fit itself, after a check that it has all that scoring new samples takes."""
        if "stable" in self.tree.children:
            raise ValueError("The result of stability holds no fit. Refit with support=its.stable.")

        n_fitted = self.tree["model"].sizes["sparse_component"]
        has_all_components = np.array_equal(self.labels("component"), np.arange(1, n_fitted + 1))
        if not has_all_components or "component" not in self.tree.dims:
            raise ValueError(
                "A fit that was sliced along component cannot score samples, because its "
                "components depend on each other. Use the whole fit, with n_components= or "
                ".sel() on the scores."
            )
        if not self.has_all_features:
            raise ValueError(
                "A fit that was sliced along features cannot score. Use the whole fit."
            )
        return self

    def count(self, n_components: int | None) -> int:
        """How many components to use, if the user asked for `n_components`."""
        n_fitted = len(self.labels("component"))
        if n_components is None:
            return n_fitted
        if integer("n_components", n_components) > n_fitted:
            raise ValueError(
                f"n_components={n_components}, but the fit has {n_fitted}. Ask for fewer."
            )
        return int(n_components)

    def argument_for(self, name: str, block: Block) -> Json:
        """The value that an argument of the fit, which may be a dict by block, gave a block."""
        given = self.arguments.get(name)
        if isinstance(given, dict):
            return given.get(str(self.original(block.name)))
        return given

    # Arrays

    def node(self, path: str) -> xr.Dataset:
        """A node. A statistic of the features counts as one, under "model/name"."""
        statistics = self.layout.get("statistics", {})
        parent, _, name = path.partition("/")
        if parent == "model" and name in statistics:
            blocks = [self.layout["blocks"][k].name for k in statistics[name]]
            return self.node("model")[blocks].isel({STATISTIC: list(statistics).index(name)})
        node = self.tree[path]
        assert isinstance(node, xr.DataTree)
        return node.to_dataset()

    def array(self, path: str, *dims: Hashable) -> np.ndarray:
        """The variable at "name" or "node/name", with exactly these dims."""
        node, _, name = path.rpartition("/")
        variable = self.node(node or "/").variables[name]
        return np.asarray(variable.set_dims(dims).values)

    def joined(self, node: str, *dims: Hashable) -> Floats:
        """A node with a variable per block, per input or per response, as (dims..., features)."""
        variables = self.node(node).variables
        parts = []
        for block in self.blocks:
            if block.name not in variables:
                continue
            values = np.asarray(variables[block.name].set_dims((*dims, *block.dims)).values)
            parts.append(values.reshape((*values.shape[: len(dims)], -1)))
        return np.concatenate(parts, axis=-1)

    def per_feature(self, name: str, *, default: float) -> Floats:
        """A node of the model with one value per feature, or the default if the fit lacks it."""
        if self.has(name):
            return self.joined(f"model/{name}")
        return np.full(self.blocks[-1].columns.stop, float(default))

    def sparse(self) -> Floats:
        """The vectors whose non-zeros are the selection. Past an effect's rank they are zero."""
        vectors = np.nan_to_num(self.joined(self.sparse_node, *self.vector_dims))
        if "stable" in self.tree.children:
            return vectors * self.joined("stable", *self.vector_dims)
        return vectors

    def patterns(self) -> Floats:
        """The vectors that the scores multiply to model the preprocessed data."""
        groups = self.tree.groups
        root = self.tree.path.rstrip("/")
        node = next(node for node in PATTERN_NODES if f"{root}/{node}" in groups)
        return self.joined(node, *self.vector_dims)

    def training_scores(self) -> Floats:
        """The scores as (samples, components), for each block or effect if that has its own."""
        return self.array("scores", *self.outer_dims, self.sample_dim, "component")

    def scorer(self) -> Scorer:
        """What turns products with the sparse vectors into scores."""
        kind = self.layout["scoring"]
        score_map = self.array("model/score_map", *self.outer_dims, "sparse_component", "component")

        has_weights = self.sparse_node == "weights"
        if replacement := format_1.scorer(self.method, kind, score_map, has_weights=has_weights):
            return replacement
        if kind != "deflate":
            return Scorer(kind, score_map)

        thresholds = self.array("model/score_cut", "component")
        gains = self.array("model/score_gain", "component")
        return Scorer(kind, score_map, thresholds, gains)

    def block_scorers(self) -> list[Scorer]:
        """The scorer of each input block, where each has its own scores."""
        score_maps = self.scorer().score_map
        if len(score_maps) == 1:  # The blocks share it, or the fit was sliced to one block.
            return [Scorer("linear", score_maps[0])] * len(self.inputs)
        return [Scorer("linear", score_maps[self.block_position(block)]) for block in self.inputs]

    # Labels

    def original(self, name: Hashable) -> Hashable:
        """A name as the user's data spelled it."""
        return self.originals.get(name, name)

    def labels(self, dim: str) -> np.ndarray:
        """The labels along a dim of the root, such as "component"."""
        if dim not in self.tree.coords:
            raise ValueError(f"This fit has lost its {dim!r} labels. Select without drop=True.")
        return np.atleast_1d(self.tree.coords[dim].values)

    def block_label(self, block: Block) -> str:
        """A block's label along `data_block`."""
        return str(self.original(block.name))

    def block_position(self, block: Block) -> int:
        """Where a block is along `data_block`. One that was sliced away gets 0, and goes unused."""
        labels: list[str] = self.labels("data_block").tolist()
        label = self.block_label(block)
        return labels.index(label) if label in labels else 0

    def training_labels(self) -> tuple[xr.Dataset, Hashable]:
        """The coords of the training samples, and their dim."""
        labels = xr.Dataset(coords=self.tree.to_dataset().coords)
        own = [*self.vector_dims, "data_block", *self.component_annotations]
        labels = labels.drop_vars(own, errors="ignore")
        if self.sample_dim not in self.tree.dims:
            labels = labels.expand_dims([self.sample_dim])
        return labels, self.sample_dim

    def columns_now(self, fitted: Ints) -> Ints:
        """Where the features that were fitted at these positions are now, or -1 if gone."""
        n_fitted = sum(block.size for block in self.layout["blocks"])
        remaining = np.asarray(self.joined("model/feature_position"), int)

        columns = np.full(n_fitted, -1)
        columns[remaining] = np.arange(remaining.size)
        return np.asarray(columns[fitted])

    def feature_labels(self, block: Block, positions: Ints) -> pd.Index:
        """The labels at flat positions in a block, also along dims that `.sel` dropped."""
        fitted_dims = self.layout["blocks"][self.blocks.index(block)].dims
        dropped = [dim for dim in fitted_dims if dim not in block.dims]

        labels = self.node(self.labelled_node)[[block.name]].expand_dims(dropped)
        shape = tuple(labels.sizes[dim] for dim in fitted_dims)
        with_all_dims = Block(block.name, tuple(fitted_dims), shape, block.columns)
        return feature_labels(labels, with_all_dims, positions)

    def feature_coords(self, blocks: list[Block]) -> xr.Coordinates:
        """The coords that describe the features of these blocks."""
        all_dims = {dim for block in self.blocks for dim in block.dims}
        wanted_dims = {dim for block in blocks for dim in block.dims}
        labels = self.node("loadings").drop_vars(self.tree.coords, errors="ignore")
        return labels.drop_dims(all_dims - wanted_dims).coords


def _require_result(tree: xr.DataTree) -> None:
    if "xsparse_format" not in tree.attrs or "model" not in tree.children:
        raise ValueError(
            "This DataTree is not an xsparse fit. Call this on the whole result of a method "
            "such as ds.sparse.sca(), not on one of its nodes."
        )
    if "layout" not in tree["model"].attrs:
        raise ValueError(
            "This fit has lost its attrs. If it was saved, open it with xs.load_fit(), not "
            "with xarray."
        )
