"""From the sparsity arguments to the `Penalty` that the solvers apply.

A strength, such as `lasso`, becomes an entry of `Penalty.strengths`. A count or a bound, such as
`keep`, becomes a `Constraint`. `solvers/penalties` takes both on to their thresholds.
"""

from collections.abc import Mapping

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.labels.arguments.checks import (
    integer,
    is_list,
    number,
    per_component,
    refuse_mix,
)
from xsparse.labels.arguments.scopes import Scope, Scopes
from xsparse.labels.arguments.sparsity import Sparsity
from xsparse.labels.inputs.support import support_mask
from xsparse.labels.resolved import GroupedInputs
from xsparse.solvers.penalties.constraints import Constraint
from xsparse.solvers.penalties.penalty import ELITIST, GROUP, LASSO, N_TERMS, RIDGE, Penalty


def penalty_of(sparsity: Sparsity, inputs: GroupedInputs, scopes: Scopes) -> Penalty:
    """The penalty on all blocks, with its strengths still on the user's `penalty_scale`."""
    allowed = support_mask(inputs.data, sparsity.support, scopes.n_components)

    strengths = np.zeros((scopes.n_components, len(inputs.data.blocks), N_TERMS))
    strengths[..., LASSO] = scopes.table("lasso", sparsity.lasso)
    strengths[..., GROUP] = scopes.table("group_lasso", sparsity.group_lasso)
    strengths[..., RIDGE] = scopes.table("ridge", sparsity.ridge)
    strengths[..., ELITIST] = scopes.table("elitist_lasso", sparsity.elitist_lasso)

    # A bare l1_ratio goes wherever keep_groups does, so it covers every block.
    everywhere = Scopes.joint(scopes.block_names, scopes.n_components)
    l1_ratios = everywhere.table("l1_ratio", sparsity.l1_ratio, high=1)
    _refuse_conflicts(sparsity, scopes, strengths)
    _refuse_idle_l1_ratio(sparsity, scopes, l1_ratios)
    if inputs.groups.sets is not None and strengths[..., ELITIST].any():
        raise ValueError("elitist_lasso needs groups that do not overlap. Use a coord of labels.")

    build = _Constraints(inputs, scopes.n_components, l1_ratios)
    constraints = (
        *map(build.keep, scopes.of("keep", sparsity.keep)),
        *map(build.keep_groups, scopes.of("keep_groups", sparsity.keep_groups)),
        *map(build.cardinality, scopes.of("cardinality", sparsity.cardinality)),
        *map(build.l1_bound, scopes.of("l1_bound", sparsity.l1_bound)),
    )
    return Penalty(inputs.groups, strengths, allowed, constraints)


class _Constraints:
    """Checks one value of a count or a bound against its blocks, and makes it a `Constraint`."""

    def __init__(self, inputs: GroupedInputs, n_components: int, l1_ratios: Floats):
        self._inputs = inputs
        self._n_components = n_components
        self._l1_ratios = l1_ratios
        self._pure_lasso = np.ones(n_components)

    def keep(self, scope: Scope) -> Constraint:
        counts = self._counts("keep", scope, self._n_features(scope), "features")
        return Constraint("features", scope.blocks, counts, self._pure_lasso)

    def keep_groups(self, scope: Scope) -> Constraint:
        l1_ratios = self._l1_ratios[:, scope.blocks]
        if np.ptp(l1_ratios, axis=1).any():
            raise ValueError("With l1_ratio by block, give keep_groups by block as well.")
        n_groups = sum(self._inputs.groups_per_block[scope.blocks])
        counts = self._counts("keep_groups", scope, n_groups, "groups")
        return Constraint("groups", scope.blocks, counts, l1_ratios[:, 0])

    def cardinality(self, scope: Scope) -> Constraint:
        """A single number counts the entries of all components together."""
        n_features = self._n_features(scope)
        if is_list(scope.value):
            counts = self._counts("cardinality", scope, n_features, "features")
        else:
            repeated = self._counts("cardinality", scope, n_features, "features", pooled=True)
            counts = np.array(repeated[0])
        return Constraint("entries", scope.blocks, counts, self._pure_lasso)

    def l1_bound(self, scope: Scope) -> Constraint:
        entries = f"features of {self._place(scope)}"
        size = self._n_features(scope)
        bounds = l1_bounds("l1_bound", scope.value, self._n_components, size, entries)
        return Constraint("length", scope.blocks, bounds, self._pure_lasso)

    def _counts(
        self, name: str, scope: Scope, available: int, things: str, *, pooled: bool = False
    ) -> Ints:
        values = per_component(name, scope.value, self._n_components)
        counts = np.array([integer(name, value) for value in values])
        most = available * self._n_components if pooled else available
        if counts.max() > most:
            raise ValueError(
                f"{name}={counts.max()} is too many: {self._place(scope)} has {available:,} "
                f"{things}. Use a value from 1 to {most}."
            )
        return counts

    def _n_features(self, scope: Scope) -> int:
        columns = self._inputs.groups.span(scope.blocks)
        return int(np.count_nonzero(self._inputs.used[columns]))

    def _place(self, scope: Scope) -> str:
        names = self._inputs.data.names[scope.blocks]
        return f"block {names[0]!r}" if len(names) == 1 else "the data"


def l1_bounds(name: str, value: object, n_components: int, size: int, entries: str) -> Floats:
    """An L1 bound per component, from its fraction of the root of the vector's size."""
    least = size**-0.5
    bounds = []
    for given in per_component(name, value, n_components):
        fraction = number(name, given, -np.inf)
        if not least * (1 - 1e-9) <= fraction <= 1:
            raise ValueError(
                f"{name}={fraction:g} cannot be met by a unit vector over the {size:,} {entries}. "
                f"The valid range is {np.ceil(least * 1e4) / 1e4:g} to 1."
            )
        bounds.append(max(fraction / least, 1))
    return np.array(bounds, float)


def _refuse_conflicts(sparsity: Sparsity, scopes: Scopes, strengths: Floats) -> None:
    """In each block, a constraint goes with no other argument that selects."""
    constrained = {
        "keep": scopes.covered("keep", sparsity.keep),
        "keep_groups": scopes.covered("keep_groups", sparsity.keep_groups),
        "cardinality": scopes.covered("cardinality", sparsity.cardinality),
        "l1_bound": scopes.covered("l1_bound", sparsity.l1_bound),
    }
    penalised: dict[str, Bools] = {
        "lasso": strengths[..., LASSO].sum(axis=0) > 0,
        "group_lasso": strengths[..., GROUP].sum(axis=0) > 0,
        "elitist_lasso": strengths[..., ELITIST].sum(axis=0) > 0,
    }
    fused = scopes.table("fused_lasso", sparsity.fused_lasso).sum(axis=0) > 0

    for k, block in enumerate(scopes.block_names):
        constraints = [name for name, by_block in constrained.items() if by_block[k]]
        selecting = constraints + [name for name, by_block in penalised.items() if by_block[k]]
        if constraints and len(selecting) > 1:
            reason = f"{constraints[0]} alone decides what is selected"
            raise refuse_mix(selecting, f" in block {block!r}", reason)

        conflicts = {"keep", "keep_groups", "group_lasso"} & set(selecting)
        if fused[k] and conflicts:
            reason = "fused features are selected by lasso or l1_bound"
            raise refuse_mix(["fused_lasso", *sorted(conflicts)], f" in block {block!r}", reason)


def _refuse_idle_l1_ratio(sparsity: Sparsity, scopes: Scopes, l1_ratios: Floats) -> None:
    grouped = scopes.covered("keep_groups", sparsity.keep_groups)
    if isinstance(sparsity.l1_ratio, Mapping):
        is_idle = bool(l1_ratios[:, ~grouped].any())
    else:
        is_idle = bool(l1_ratios.any()) and not grouped.any()
    if is_idle:
        raise ValueError(
            "l1_ratio applies only with keep_groups. To give the two strengths themselves, "
            "use lasso and group_lasso."
        )
