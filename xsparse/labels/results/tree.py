"""Putting arrays back on their labels, as a DataTree."""

import json
from collections.abc import Callable, Hashable, Iterator, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints, ratio, spans
from xsparse.engine.scan import Prepared
from xsparse.exceptions import RenamedWarning, warn
from xsparse.labels.inputs.blocks import Block, Data
from xsparse.labels.results.names import renaming
from xsparse.labels.results.schema import described
from xsparse.solvers.scores.expectation import FactorModel
from xsparse.solvers.scores.scoring import Scorer
from xsparse.version import FORMAT, __version__

SAMPLE: Any = object()
"""Stands for the user's sample dim among the dims of a result variable."""


def signs(sparse: Floats, rank: Callable[[], Ints]) -> Floats:
    """The signs that make each vector's largest entry positive; a tie goes to the first label."""
    out = np.ones((len(sparse), 1))
    for r, vector in enumerate(sparse):
        top = np.flatnonzero(np.abs(vector) >= np.abs(vector).max() * (1 - 1e-7))
        if vector[top].min() < 0:
            out[r] = -1 if vector[top].max() < 0 else np.sign(vector[top[np.argmin(rank()[top])]])
    return out


def spread_over(values: Any, rows: Ints, n: int, axis: int) -> Floats:
    """Values for some of n rows along an axis, with NaN for the others."""
    moved = np.moveaxis(np.asarray(values), axis, 0)
    spread = np.full((n, *moved.shape[1:]), np.nan)
    spread[rows] = moved
    return np.moveaxis(spread, 0, axis)


def to_json(value: Any) -> str:
    """Plain arguments as JSON. Arrays of flags or links are stored in the tree instead."""

    def plain(item: Any) -> Any:
        if (
            isinstance(item, xr.DataTree | xr.Dataset | xr.DataArray)
            or getattr(item, "ndim", 0) > 1
        ):
            return "<array>"
        if isinstance(item, Mapping):
            return {str(key): plain(entry) for key, entry in item.items()}
        if isinstance(item, np.ndarray | np.generic):
            return "<array>" if item.ndim and item.dtype == bool else np.asarray(item).tolist()
        if isinstance(item, str | int | float | None):
            return item
        if isinstance(item, Iterator):  # reading it here would use it up
            return "<iterator>"
        return [plain(entry) for entry in item] if hasattr(item, "__iter__") else str(item)

    return json.dumps(plain(value), default=str)


def labels_of(ds: xr.Dataset, keep: Callable[[set[Hashable]], bool]) -> xr.Dataset:
    """A copy of the coords and 1-D variables whose dims pass `keep`, all as coords."""
    names = [
        name
        for name, variable in ds.variables.items()
        if (name in ds.coords or variable.ndim <= 1) and keep(set(variable.dims))
    ]
    labels = ds.drop_vars(ds.variables.keys() - names).set_coords(names).copy()
    for name, variable in labels.variables.items():
        variable.encoding, variable.attrs = {}, deepcopy(variable.attrs)
        if name not in labels.xindexes:
            variable.data = variable.compute().data.copy()
    labels.attrs, labels.encoding = {}, {}
    return labels


def sample_labels(ds: xr.Dataset, sample_dim: Hashable) -> xr.Dataset:
    """What describes the samples or the whole study, but no feature."""
    features = {dim for variable in ds.data_vars.values() for dim in variable.dims} - {sample_dim}
    own = {d for v in ds.coords.variables.values() if sample_dim in v.dims for d in v.dims}
    return labels_of(ds, lambda dims: dims <= (own | {sample_dim}) - features)


def renamed(ds: xr.Dataset, changes: Mapping[Hashable, Hashable]) -> xr.Dataset:
    """The Dataset with those of the changes that concern it."""
    own = {old: new for old, new in changes.items() if old in ds.variables or old in ds.sizes}
    return ds.rename(own) if own else ds


class Result:
    """Collects the arrays of a fit, then labels them."""

    def __init__(
        self, data: Data, prepared: Prepared | None, method: str, arguments: Mapping[str, Any]
    ):
        self._data = data
        self._attrs = {"method": method, "arguments": to_json(arguments)}
        self._coords: dict[str, Any] = {}
        self._variables: dict[str, dict[str, tuple[tuple[Any, ...], Any]]] = {"": {}, "model": {}}
        self._blocks: dict[str, tuple[tuple[Any, ...], np.ndarray, int]] = {}
        self._by_group: list[tuple[str, Block, Any, Floats]] = []
        self.layout: dict[str, Any] = {}
        """What `transform` needs to know beyond arrays; it is stored as JSON."""
        self._rows = None if prepared is None else prepared.rows
        if prepared is not None:
            self._add_preprocessing(prepared)

    def _add_preprocessing(self, prepared: Prepared) -> None:
        scaling = prepared.scaling
        self.add_blocks("model/feature_center", (), scaling.center)
        self.add_blocks("model/feature_scale", (), ratio(1, scaling.factor))
        self.add_blocks("model/feature_count", (), prepared.count.astype(np.int32))
        if prepared.recipe.fill:
            self.add_blocks("model/feature_fill", (), scaling.fill)
        if prepared.matrix.mean_weight is not None:
            self.add_blocks("model/feature_weight", (), prepared.matrix.mean_weight)

    def label(self, dim: str, labels: Any) -> None:
        self._coords[dim] = labels

    def size(self, dim: str) -> int:
        return len(self._coords[dim])

    def add_by_group(self, node: str, block: Block, labels: Any, values: Floats) -> None:
        """A block's (groups, components) values, along a dim `<block>_group`."""
        self._by_group.append((node, block, labels, values))

    def add(self, path: str, dims: tuple[Any, ...], values: Any) -> None:
        """A variable. Samples that the fit left out are NaN in it."""
        if SAMPLE in dims and self._rows is not None:
            values = spread_over(values, self._rows, self._data.n_samples, dims.index(SAMPLE))
        node, _, name = path.rpartition("/")
        self._variables.setdefault(node, {})[name] = dims, values

    def add_blocks(
        self, node: str, dims: tuple[Any, ...], values: np.ndarray, first: int = 0
    ) -> None:
        """One variable per block, from (dims..., features), for the blocks from `first` on."""
        self._blocks[node] = dims, values, first

    def add_positions(self) -> None:
        """Let what refers to features by position survive a reordering of the fit."""
        self.add_blocks(
            "model/feature_position", (), np.arange(self._data.n_features, dtype=np.int32)
        )

    def add_scorer(self, scorer: Scorer, *lead: str) -> None:
        """Store how the products with the sparse matrix become scores, along any `lead` dim."""
        self.layout["scoring"] = scorer.kind
        self.add("model/score_map", (*lead, "sparse_component", "component"), scorer.score_map)
        if scorer.kind == "deflate":
            self.add("model/score_cut", ("component",), scorer.thresholds)
            self.add("model/score_gain", ("component",), scorer.gains)

    def add_gap_models(self, models: list[FactorModel], *lead: str) -> None:
        """Store what fills gaps, but for the patterns: one model, or one along a `lead` dim."""
        covariances = np.array([model.covariance for model in models])
        dims = (*lead, "sparse_component", "component")
        self.add("model/score_covariance", dims, covariances if lead else covariances[0])
        self.add_blocks("model/feature_noise", (), np.concatenate([m.noise for m in models]))

    def tree(self) -> xr.DataTree:
        data = self._data
        samples, features = sample_labels(data.ds, data.sample_dim), self._feature_labels()
        theirs = {data.sample_dim, *data.names, *(d for block in data.blocks for d in block.dims)}
        theirs |= {*samples.variables, *samples.sizes, *features.variables, *features.sizes}
        changes = renaming(theirs, self._own_names())
        ours = {**self._attrs, "xsparse_version": __version__, "xsparse_format": FORMAT}
        clashes = renaming(data.ds.attrs.keys() & ours, {*ours, *data.ds.attrs})
        if changes or clashes:
            pairs = ", ".join(f"{old!r} is {new!r}" for old, new in (changes | clashes).items())
            warn(f"The result cannot hold some names as they are, so {pairs}.", RenamedWarning)

        samples, features = renamed(samples, changes), renamed(features, changes)
        indexes = features.drop_vars(features.variables.keys() - features.xindexes.keys())
        block_dims = {changes.get(dim, dim) for block in data.blocks for dim in block.dims}
        indexes = indexes.drop_dims(indexes.sizes.keys() - block_dims)
        narrow = features.drop_dims(features.sizes.keys() - block_dims)  # set tables stand once
        sample_dim = changes.get(data.sample_dim, data.sample_dim)
        bases = {"": samples.assign_coords(self._coords), "model": indexes}
        nodes = {}
        for node, variables in self._variables.items():
            nodes[node] = bases.get(node, xr.Dataset()).assign(
                {
                    key: ([sample_dim if d is SAMPLE else d for d in dims], values, described(key))
                    for key, (dims, values) in variables.items()
                }
            )
        for node, (dims, values, first) in self._blocks.items():
            annotated = not node.startswith("model")  # those inherit the bare indexes
            own = tuple(sample_dim if dim is SAMPLE else dim for dim in dims)
            variables_by_block = self._split(own, values, first, changes, annotated=annotated)
            base = {"loadings": features, "probability": features}.get(
                node, narrow if annotated else xr.Dataset()
            )
            nodes[node] = base.assign(variables_by_block)
        for node, block, labels, values in self._by_group:
            name = changes.get(block.name, block.name)
            array = xr.DataArray(
                values, {f"{name}_group": np.asarray(labels)}, (f"{name}_group", "component")
            )
            nodes[node] = nodes.get(node, xr.Dataset()).assign({name: array})

        attrs = {clashes.get(key, key): value for key, value in deepcopy(data.ds.attrs).items()}
        nodes[""].attrs = attrs | ours
        layout = {
            "sample_dim": sample_dim,
            "blocks": [
                [changes.get(b.name, b.name), b.size, [changes.get(d, d) for d in b.dims]]
                for b in data.blocks
            ],
            "renamed": [[new, old] for old, new in changes.items()],
        }
        nodes["model"].attrs = {"layout": to_json(layout | self.layout)}
        order = sorted(nodes, key=lambda path: (path != "", path.startswith("model")))
        return xr.DataTree.from_dict({f"/{path}": nodes[path] for path in order})

    def _own_names(self) -> set[str]:
        names = {part for path in (*self._variables, *self._blocks) for part in path.split("/")}
        for variables in self._variables.values():
            for name, (dims, _) in variables.items():
                names |= {name, *dims}
        return (names | self._coords.keys()) - {SAMPLE, ""}

    def _feature_labels(self) -> xr.Dataset:
        data = self._data
        own = {dim for block in data.blocks for dim in block.dims}
        tables = [set(variable.dims) for variable in data.ds.coords.variables.values()]
        reach = own.union(*(dims for dims in tables if dims & own and data.sample_dim not in dims))
        return labels_of(data.ds, lambda dims: dims <= reach)

    def _split(
        self,
        dims: tuple[Any, ...],
        values: np.ndarray,
        first: int,
        changes: Mapping[Hashable, str],
        *,
        annotated: bool,
    ) -> dict[Hashable, xr.Variable]:
        variables: dict[Hashable, xr.Variable] = {}
        blocks = self._data.blocks[first:]
        for block, columns in zip(blocks, spans(block.size for block in blocks), strict=True):
            if columns.start >= values.shape[-1]:
                break
            part = values[..., columns].reshape((*values.shape[:-1], *block.shape))
            attrs = deepcopy(self._data.ds.variables[block.name].attrs) if annotated else {}
            variable = xr.Variable([*dims, *(changes.get(d, d) for d in block.dims)], part, attrs)
            last = [dim for dim in dims if dim == "component"]
            variables[changes.get(block.name, block.name)] = variable.transpose(..., *last).copy()
        return variables
