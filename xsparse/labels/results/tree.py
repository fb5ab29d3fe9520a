"""Putting the arrays of a fit back on their labels, as a DataTree."""

from collections.abc import Collection, Hashable, Mapping
from copy import deepcopy
from enum import Enum, auto
from typing import Final, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Floats, ratio, spans, spread_over
from xsparse.engine.scan import Prepared
from xsparse.exceptions import RenamedWarning, warn
from xsparse.labels.inputs.blocks import Block, Data
from xsparse.labels.results.coords import DataLabels
from xsparse.labels.results.layout import MethodLayout, to_json
from xsparse.labels.results.names import renaming
from xsparse.labels.results.schema import HEADING, PATTERN_NODES, STATISTIC, described
from xsparse.solvers.scores.expectation import FactorModel
from xsparse.solvers.scores.scoring import Scorer
from xsparse.version import FORMAT, __version__

Dims: TypeAlias = tuple[Hashable, ...]


class Placeholder(Enum):
    """A dim whose name comes from the user's data."""

    SAMPLE = auto()


SAMPLE: Final = Placeholder.SAMPLE
"""Stands for the user's sample dim among the dims of a result variable."""

_ROOT = ""


class _Variable(NamedTuple):
    dims: Dims
    values: ArrayLike


class _FeatureValues(NamedTuple):
    """Values as (dims..., features), where the features start at block `first_block`."""

    dims: Dims
    values: np.ndarray
    first_block: int


class _GroupValues(NamedTuple):
    """Values as (groups, components), for the groups of one block."""

    node: str
    block: Block
    labels: ArrayLike
    values: Floats


class Result:
    """Collects the arrays of a fit. `tree` then puts them on the labels of the data.

    A method needs to add only the following to get `transform`, `reconstruct`, `selected`,
    `summary` and `save`, also if it is defined outside this package. For R components::

        result = Result(data, prepared, "my_method", arguments)
        result.add("scores", (SAMPLE, "component"), scores)  # (samples, R)
        result.add("explained_variance_ratio", ("component",), explained)
        result.add_blocks("loadings", ("component",), loadings)  # (R, features)
        result.add_scorer(Scorer("linear", score_map))  # (R, R)
        result.add("converged", (), converged)
        result.add("n_iter", (), n_iter)
        fit = result.tree()

    The arrays refer to `prepared.matrix`, which holds the preprocessed blocks side by side.
    `reconstruct` models it as scores @ loadings, and `selected` lists the non-zero loadings.
    `transform` preprocesses new samples likewise and multiplies them with the loadings. The
    `Scorer` turns those products into scores, and its kind decides how gaps are treated.

    All else is optional:

    - Further variables and nodes may have any name, whether or not `schema.py` lists it.
    - A node "weights" takes the place of the loadings in `transform` and `selected`.
    - A node "model/patterns" takes the place of the loadings in `reconstruct`.
    - `add_gap_models` makes `reconstruct` regress a new sample on its observed cells.
    - `layout["traits"]` takes the fields of `Traits`, for a method that differs from their
      defaults. `MethodLayout` lists the other entries.

    Parameters
    ----------
    data : Data
        The blocks, with their labels.
    prepared : Prepared or None
        Their preprocessing. A result that will never score samples may go without.
    method : str
        The name that the attrs and error messages give.
    arguments : mapping
        The arguments of the call, which are kept in the attrs as JSON.
    """

    def __init__(
        self, data: Data, prepared: Prepared | None, method: str, arguments: Mapping[str, object]
    ):
        self.layout: MethodLayout = {}
        self._data = data
        self._fitted_rows = None if prepared is None else prepared.rows
        self._attrs = {
            "method": method,
            "arguments": to_json(arguments),
            "xsparse_version": __version__,
            "xsparse_format": FORMAT,
        }
        self._coords: dict[str, Collection[object]] = {}
        self._annotations: dict[str, tuple[str, np.ndarray]] = {}
        self._class_dim: Hashable | None = None
        self._variables: dict[str, dict[str, _Variable]] = {_ROOT: {}, "model": {}}
        self._by_feature: dict[str, _FeatureValues] = {}
        self._by_group: list[_GroupValues] = []
        if prepared is not None:
            self._add_preprocessing(prepared)

    def label(self, dim: str, labels: Collection[object]) -> None:
        """Give labels to a dim of the result's own."""
        self._coords[dim] = labels

    def annotate_components(self, name: str, values: np.ndarray) -> None:
        """Add a coord along the components."""
        self._annotations[name] = ("component", values)
        self.layout["annotations"] = list(self._annotations)

    def label_classes(self) -> Hashable:
        """Give the root the dim of the last block, which holds the classes, and return that dim."""
        (self._class_dim,) = self._data.blocks[-1].dims
        return self._class_dim

    @property
    def n_samples(self) -> int:
        return self._data.n_samples

    def size(self, dim: str) -> int:
        """The length of a dim that has been given labels."""
        return len(self._coords[dim])

    def add(self, path: str, dims: Dims, values: ArrayLike) -> None:
        """Add a variable, as "name" or "node/name". Samples that the fit left out get NaN."""
        if SAMPLE in dims and self._fitted_rows is not None:
            axis = dims.index(SAMPLE)
            values = spread_over(values, self._fitted_rows, self._data.n_samples, axis)
        node, _, name = path.rpartition("/")
        self._variables.setdefault(node, {})[name] = _Variable(dims, values)

    def add_blocks(self, node: str, dims: Dims, values: np.ndarray, first: int = 0) -> None:
        """Add a node with one variable per block, from values as (dims..., features).

        The features start at block `first`, and may end before the last block.
        """
        self._by_feature[node] = _FeatureValues(dims, values, first)

    def add_by_group(self, node: str, block: Block, labels: ArrayLike, values: Floats) -> None:
        """Add a block's (groups, components) values, along a dim `<block>_group`."""
        self._by_group.append(_GroupValues(node, block, labels, values))

    def add_positions(self) -> None:
        """Number the features, so that a position still finds one after the fit is reordered."""
        positions = np.arange(self._data.n_features, dtype=np.int32)
        self.add_blocks("model/feature_position", (), positions)

    def add_scorer(self, scorer: Scorer, *along: str) -> None:
        """Store how products with the sparse vectors become scores, and number the components.

        If each block or effect has its own score map, `along` names the dim that they lie along.
        """
        n_components = scorer.score_map.shape[-1]
        self._coords.setdefault("component", np.arange(1, n_components + 1))

        self.layout["scoring"] = scorer.kind
        self.add("model/score_map", (*along, "sparse_component", "component"), scorer.score_map)
        if scorer.kind == "deflate":
            self.add("model/score_cut", ("component",), scorer.thresholds)
            self.add("model/score_gain", ("component",), scorer.gains)

    def add_gap_models(self, models: list[FactorModel], *along: str) -> None:
        """Store the one model that fills gaps, or one for each label of the dim `along`.

        Their patterns are not stored here, as they are those that `reconstruct` uses.
        """
        covariances = np.array([model.covariance for model in models])
        dims = (*along, "sparse_component", "component")
        self.add("model/score_covariance", dims, covariances if along else covariances[0])

        noise = np.concatenate([model.noise for model in models])
        self.add_blocks("model/feature_noise", (), noise)

    def data_model(self) -> tuple[Floats, Floats]:
        """The scores and patterns by which `reconstruct` will model the preprocessed data.

        The scores are (sets of scores, components, fitted samples).
        """
        scores = self._variables["model"].get("regressed_scores", self._variables[_ROOT]["scores"])
        by_set = np.asarray(scores.values).reshape(-1, self.n_samples, self.size("component")).mT
        if self._fitted_rows is not None:
            by_set = by_set[..., self._fitted_rows]
        nodes = (node for node in PATTERN_NODES if node in self._by_feature)
        return by_set, self._by_feature[next(nodes)].values

    def for_a_repeat(self) -> "Result":
        """An empty result with the same labels, for `add_repeats`."""
        part = Result(self._data, None, "", {})
        part._coords = dict(self._coords)
        return part

    def add_repeats(self, parts: "list[Result]") -> None:
        """Add what each of these holds: along a dim `repeat`, unless there is only one."""
        first = parts[0]
        self._coords |= first._coords
        self._class_dim = first._class_dim
        along = ("repeat",) if len(parts) > 1 else ()
        if along:
            self.label("repeat", np.arange(1, len(parts) + 1))

        def stacked(values: list[ArrayLike]) -> np.ndarray:
            return np.asarray(values if along else values[0])

        for name, (dims, _) in first._variables[_ROOT].items():
            values = stacked([part._variables[_ROOT][name].values for part in parts])
            self.add(name, (*along, *dims), values)
        for node, (dims, _, first_block) in first._by_feature.items():
            values = stacked([part._by_feature[node].values for part in parts])
            self.add_blocks(node, (*along, *dims), values, first_block)

    def tree(self) -> xr.DataTree:
        """The result, with all that was added on the labels of the data."""
        labels = DataLabels(self._data, reserved=self._names_in_use())
        user_attrs = deepcopy(self._data.ds.attrs)
        clashes = user_attrs.keys() & self._attrs
        attr_changes = renaming(clashes, {*self._attrs, *user_attrs})
        _warn_of_renaming(labels.changes | attr_changes)

        nodes = {path: self._plain_node(path, labels) for path in self._variables}
        statistics = {
            path: added for path, added in self._by_feature.items() if _is_statistic(path, added)
        }
        variables, rows = self._stacked(statistics, labels)
        nodes["model"] = nodes["model"].assign(variables)
        for path in self._by_feature:
            if path not in statistics:
                nodes[path] = self._feature_node(path, labels)
        for by_group in self._by_group:
            node = nodes.get(by_group.node, xr.Dataset())
            nodes[by_group.node] = _with_group_values(node, by_group, labels)

        attrs = {attr_changes.get(key, key): value for key, value in user_attrs.items()}
        nodes[_ROOT].attrs = attrs | self._attrs
        layout = {**labels.layout(), **self.layout, "statistics": rows}
        nodes["model"].attrs = {"layout": to_json(layout)}

        # The root comes first, and the model, which is not for the user, comes last.
        paths = sorted(nodes, key=lambda path: (path != _ROOT, _is_in_model(path)))
        return xr.DataTree.from_dict({f"/{path}": nodes[path] for path in paths}, name=HEADING)

    def _add_preprocessing(self, prepared: Prepared) -> None:
        scaling = prepared.scaling
        self.add_blocks("model/feature_center", (), scaling.center)
        self.add_blocks("model/feature_scale", (), ratio(1, scaling.factor))
        self.add_blocks("model/feature_count", (), prepared.count.astype(np.int32))
        if prepared.recipe.fill:
            self.add_blocks("model/feature_fill", (), scaling.fill)
        if prepared.matrix.mean_weight is not None:
            self.add_blocks("model/feature_weight", (), prepared.matrix.mean_weight)

    def _names_in_use(self) -> set[Hashable]:
        """The names of the result's own nodes, variables and dims."""
        names: set[Hashable] = {STATISTIC, *self._coords, *self._annotations}
        for path in (*self._variables, *self._by_feature):
            names.update(path.split("/"))
        for variables in self._variables.values():
            for name, variable in variables.items():
                names.update([name, *variable.dims])
        return names - {SAMPLE, _ROOT, self._class_dim}

    def _plain_node(self, path: str, labels: DataLabels) -> xr.Dataset:
        """A node of the variables that `add` was given."""
        if path == _ROOT:
            node = labels.samples.assign_coords({**self._coords, **self._annotations})
            if self._class_dim is not None:
                node = node.assign_coords(labels.feature_indexes[self._class_dim].coords)
        elif path == "model":
            node = labels.feature_indexes
        else:
            node = xr.Dataset()

        variables = {
            name: (_with_sample_dim(variable.dims, labels), variable.values, described(name))
            for name, variable in self._variables[path].items()
        }
        return node.assign(variables)

    def _stacked(
        self, statistics: Mapping[str, _FeatureValues], labels: DataLabels
    ) -> tuple[dict[Hashable, xr.Variable], dict[str, list[int]]]:
        """A variable per block with a row per statistic, and the blocks that each of those covers.

        A node for each would make up most of a fit's printout, and of the time to build it.
        """
        blocks = self._data.blocks
        # The cells of a block that a statistic does not cover are never read.
        table = np.zeros((len(statistics), self._data.n_features))
        covered = {}
        for row, (path, added) in zip(table, statistics.items(), strict=True):
            start = blocks[added.first_block].columns.start
            stop = start + added.values.size
            row[start:stop] = added.values
            inside = [k for k, block in enumerate(blocks) if start <= block.columns.start < stop]
            covered[path.removeprefix("model/")] = inside

        variables = {}
        for block in blocks if statistics else []:
            variable = labels.block_variable(block, (STATISTIC,), table[:, block.columns])
            variables[labels.spelled(block.name)] = variable
        return variables, covered

    def _feature_node(self, path: str, labels: DataLabels) -> xr.Dataset:
        """A node with one variable per block."""
        added = self._by_feature[path]
        dims = _with_sample_dim(added.dims, labels)
        blocks = self._data.blocks[added.first_block :]

        variables = {}
        for block, columns in zip(blocks, spans(block.size for block in blocks), strict=True):
            if columns.start >= added.values.shape[-1]:
                break
            variable = labels.block_variable(block, dims, added.values[..., columns])
            if not _is_in_model(path):
                variable.attrs = deepcopy(self._data.ds.variables[block.name].attrs)
            variables[labels.spelled(block.name)] = variable

        if _is_in_model(path):  # It inherits the indexes from the node "model".
            return xr.Dataset().assign(variables)
        if path in ("loadings", "probability"):  # One node per result holds the tables of sets.
            return labels.features_and_sets.assign(variables)
        return labels.features.assign(variables)


def _is_in_model(path: str) -> bool:
    return path == "model" or path.startswith("model/")


def _is_statistic(path: str, added: _FeatureValues) -> bool:
    """Whether it is a part of the model with one number for each feature."""
    return _is_in_model(path) and not added.dims


def _with_sample_dim(dims: Dims, labels: DataLabels) -> Dims:
    return tuple(labels.sample_dim if dim is SAMPLE else dim for dim in dims)


def _with_group_values(node: xr.Dataset, by_group: _GroupValues, labels: DataLabels) -> xr.Dataset:
    name = labels.spelled(by_group.block.name)
    dim = f"{name}_group"
    array = xr.DataArray(by_group.values, {dim: np.asarray(by_group.labels)}, (dim, "component"))
    return node.assign({name: array})


def _warn_of_renaming(changes: Mapping[Hashable, str]) -> None:
    if changes:
        pairs = ", ".join(f"{old!r} is {new!r}" for old, new in changes.items())
        warn(f"The result cannot hold some names as they are, so {pairs}.", RenamedWarning)
