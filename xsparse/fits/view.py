"""Reading a fit, whole or sliced, back into arrays."""

import json
from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints, spans
from xsparse.fits import format_1
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.blocks import Block, feature_labels
from xsparse.labels.results.traits import Traits
from xsparse.solvers.scores.scoring import Scorer


class Fit:
    """A result tree. Dims that `.sel` dropped are put back, with length one."""

    def __init__(self, tree: xr.DataTree):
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
        self.tree, self.method = tree, str(tree.attrs["method"])
        self.layout: dict[str, Any] = json.loads(tree["model"].attrs["layout"])
        self.arguments: dict[str, Any] = json.loads(tree.attrs["arguments"])
        recorded = self.layout.get("traits")
        self.traits = Traits(**recorded) if recorded else format_1.traits(self.method)
        self.sample_dim: Hashable = self.layout["sample_dim"]
        self.originals: dict[Hashable, Hashable] = dict(self.layout["renamed"])
        nodes = (name for name in ("weights", "loadings", "probability") if name in tree.children)
        self.sparse_node = next(nodes, "")
        if not self.sparse_node:
            raise ValueError(
                f"The result of {self.method} holds no fit. Refit with the method itself."
            )
        self.labelled_node = "loadings" if self.sparse_node == "weights" else self.sparse_node
        self.lead = ("effect", "component") if "terms" in self.layout else ("component",)

        is_per_block = self.traits.scores == "per_block"
        self.score_dims = ("data_block", "component") if is_per_block else self.lead

        names = [name for name, *_ in self.layout["blocks"]]
        labelled = self.node(self.labelled_node)
        names = [name for name in names if name in labelled]
        variables = [labelled.variables[name] for name in names]
        variables = [v.isel({dim: 0 for dim in self.lead if dim in v.dims}) for v in variables]
        columns = spans(variable.size for variable in variables)
        self.blocks = [
            Block(name, variable.dims, variable.shape, span)
            for name, variable, span in zip(names, variables, columns, strict=True)
        ]

        self.inputs = self.blocks[: self.layout.get("n_x")]
        """The blocks that samples are scored from."""

    def node(self, path: str) -> xr.Dataset:
        node = self.tree[path]
        assert isinstance(node, xr.DataTree)
        return node.to_dataset()

    def has(self, name: str) -> bool:
        return name in self.tree["model"].children

    def original(self, name: Hashable) -> Hashable:
        """A name as the user's data spelled it."""
        return self.originals.get(name, name)

    def argument_for(self, name: str, block: Block) -> Any:
        """The value of a plain argument of the fit that applies to a block."""
        given = self.arguments.get(name)
        return given.get(str(self.original(block.name))) if isinstance(given, dict) else given

    def labels(self, dim: str) -> np.ndarray:
        if dim not in self.tree.coords:
            raise ValueError(f"This fit has lost its {dim!r} labels. Select without drop=True.")
        return np.atleast_1d(self.tree.coords[dim].values)

    def array(self, path: str, *dims: Hashable) -> np.ndarray:
        node, _, name = path.rpartition("/")
        return self._values(self.node(node or "/").variables[name], dims)

    def sparse(self) -> Floats:
        """The matrix whose non-zeros are the selection; zero past an effect's rank."""
        values = np.nan_to_num(self.joined(self.sparse_node, *self.lead))
        return values * self.joined("stable", *self.lead) if self.method == "stability" else values

    def patterns(self) -> Floats:
        """What the scores multiply to give the model's values."""
        if self.has("patterns"):
            return self.joined("model/patterns", *self.lead)
        own = "regression_loadings" in self.tree.children
        return self.joined("regression_loadings" if own else "loadings", *self.lead)

    def scorer(self) -> Scorer:
        kind = self.layout["scoring"]
        score_map = self.array(
            "model/score_map", *self.score_dims[:-1], "sparse_component", "component"
        )
        if kind == "nipals":  # format 1 kept the overlaps of pls, and not their inverse
            return Scorer.deflating(score_map)
        if self.sparse_node == "weights":  # format 1 did not damp
            kind = "damped"
        names = ("score_cut", "score_gain") if kind == "deflate" else ()
        return Scorer(kind, score_map, *(self.array(f"model/{n}", "component") for n in names))

    def joined(self, node: str, *dims: Hashable) -> Floats:
        """A node with one variable per block, or per input block, as (dims..., features)."""
        variables = self.node(node).variables
        blocks = self.blocks if self.blocks[-1].name in variables else self.inputs
        parts = [self._values(variables[b.name], (*dims, *b.dims)) for b in blocks]
        flat = [part.reshape((*part.shape[: len(dims)], -1)) for part in parts]
        return np.concatenate(flat, axis=-1)

    def per_feature(self, name: str, *, default: float) -> Floats:
        """A node of the model that not every fit has."""
        if self.has(name):
            return self.joined(f"model/{name}")
        return np.full(self.blocks[-1].columns.stop, float(default))

    @staticmethod
    def _values(variable: xr.Variable, dims: tuple[Hashable, ...]) -> np.ndarray:
        return np.asarray(variable.set_dims(dims).values)

    @property
    def has_all_features(self) -> bool:
        return [block.size for block in self.blocks] == [
            size for _, size, _ in self.layout["blocks"]
        ]

    def whole(self) -> Self:
        """The fit, if it still has all that scoring needs."""
        if self.method == "stability":
            raise ValueError("The result of stability holds no fit. Refit with support=its.stable.")
        count = self.tree["model"].sizes["sparse_component"]
        complete = np.array_equal(self.labels("component"), np.arange(1, count + 1))
        if not complete or "component" not in self.tree.dims:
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
        """How many components to use."""
        fitted = len(self.labels("component"))
        if n_components is not None and integer("n_components", n_components) > fitted:
            raise ValueError(
                f"n_components={n_components}, but the fit has {fitted}. Ask for fewer."
            )
        return fitted if n_components is None else int(n_components)

    def training_scores(self) -> Floats:
        return self.array("scores", *self.score_dims[:-1], self.sample_dim, "component")

    def training_labels(self) -> tuple[xr.Dataset, Hashable]:
        labels = xr.Dataset(coords=self.tree.to_dataset().coords)
        labels = labels.drop_vars([*self.lead, "data_block"], errors="ignore")
        sliced = self.sample_dim not in self.tree.dims
        return labels.expand_dims([self.sample_dim]) if sliced else labels, self.sample_dim

    def columns_now(self, fitted: Ints) -> Ints:
        """Where the features that were fitted at these positions are now; -1 if they are gone."""
        now = np.full(sum(size for _, size, _ in self.layout["blocks"]), -1)
        positions = np.asarray(self.joined("model/feature_position"), int)
        now[positions] = np.arange(positions.size)
        return np.asarray(now[fitted])

    def feature_labels(self, block: Block, positions: Ints) -> Any:
        """The labels, also along feature dims that `.sel` dropped."""
        labels = self.node(self.labelled_node)[[block.name]]
        dims = self.layout["blocks"][self.blocks.index(block)][2]
        labels = labels.expand_dims([dim for dim in dims if dim not in block.dims])
        whole = Block(block.name, tuple(dims), (), block.columns)
        return feature_labels(labels, whole, positions)

    def feature_coords(self, blocks: list[Block]) -> xr.Coordinates:
        """The coords that describe the features of these blocks."""
        labels = self.node("loadings").drop_vars(self.tree.coords, errors="ignore")
        foreign = {dim for block in self.blocks for dim in block.dims}
        foreign -= {dim for block in blocks for dim in block.dims}
        return labels.drop_dims(foreign).coords
