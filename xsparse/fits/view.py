"""Reading a fit, whole or sliced, back into arrays."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, spans
from xsparse.labels.blocks import Block


class Fit:
    """A result tree. Dims that `.sel` dropped are put back, with length one."""

    def __init__(self, tree: xr.DataTree):
        if "xsparse_format" not in tree.attrs or "model" not in tree.children:
            raise ValueError(
                "This DataTree is not an xsparse fit. Call this on the whole result of a method "
                "such as ds.sparse.sca(), not on one of its nodes."
            )
        self.tree, self.method = tree, str(tree.attrs["method"])
        self.layout: dict[str, Any] = json.loads(tree["model"].attrs["layout"])
        self.sample_dim: Hashable = self.layout["sample_dim"]
        self.originals: dict[Hashable, Hashable] = dict(self.layout["renamed"])
        self.sparse_node = "weights" if "weights" in tree.children else "loadings"
        self.lead = ("effect", "component") if "terms" in self.layout else ("component",)

        names = [name for name, _ in self.layout["blocks"]]
        centers = self.node("model/feature_center")
        variables = [centers.variables[name] for name in names]
        columns = spans(variable.size for variable in variables)
        self.blocks = [
            Block(name, variable.dims, variable.shape, span)
            for name, variable, span in zip(names, variables, columns, strict=True)
        ]

    def node(self, path: str) -> xr.Dataset:
        node = self.tree[path]
        assert isinstance(node, xr.DataTree)
        return node.to_dataset()

    def has(self, name: str) -> bool:
        return name in self.tree["model"].children

    def original(self, name: Hashable) -> Hashable:
        """A name as the user's data spelled it."""
        return self.originals.get(name, name)

    def labels(self, dim: str) -> np.ndarray:
        if dim not in self.tree.coords:
            raise ValueError(f"This fit has lost its {dim!r} labels. Select without drop=True.")
        return np.atleast_1d(self.tree.coords[dim].values)

    def array(self, path: str, *dims: Hashable) -> np.ndarray:
        node, _, name = path.rpartition("/")
        return self._values(self.node(node or "/").variables[name], dims)

    def joined(self, node: str, *dims: Hashable) -> Floats:
        """A node with one variable per block, as (dims..., features)."""
        variables = self.node(node).variables
        parts = [self._values(variables[b.name], (*dims, *b.dims)) for b in self.blocks]
        flat = [part.reshape(*part.shape[: len(dims)], -1) for part in parts]
        return np.concatenate(flat, axis=-1)

    @staticmethod
    def _values(variable: xr.Variable, dims: tuple[Hashable, ...]) -> np.ndarray:
        return np.asarray(variable.set_dims(dims).values)

    @property
    def has_all_features(self) -> bool:
        return [block.size for block in self.blocks] == [size for _, size in self.layout["blocks"]]

    @property
    def has_all_components(self) -> bool:
        count = self.tree["model"].sizes["sparse_component"]
        return "component" in self.tree.dims and np.array_equal(
            self.labels("component"), np.arange(1, count + 1)
        )
