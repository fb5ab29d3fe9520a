"""From the sparsity arguments to a `Rule` for each side of the rank-one iteration.

A rule is a side's part of the penalty, with what only this solver offers: signs and fusion.
"""

from collections.abc import Hashable, Mapping

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.labels.arguments.checks import by_key, choice
from xsparse.labels.arguments.scopes import Scopes
from xsparse.labels.arguments.sparsity import Sparsity
from xsparse.labels.arguments.to_penalty import l1_bounds, penalty_of
from xsparse.labels.inputs.blocks import Block, Data
from xsparse.labels.inputs.groups import GroupNames, factorize
from xsparse.labels.resolved import GroupedInputs
from xsparse.solvers.penalties.constraints import Constraint
from xsparse.solvers.penalties.partition import Groups, Ranks
from xsparse.solvers.penalties.penalty import N_TERMS, Penalty
from xsparse.solvers.penalties.scales import SCALES
from xsparse.solvers.rank_one.rules import Fusion, Rule


def side_rules(
    sparsity: Sparsity,
    inputs: GroupedInputs,
    n_components: int,
    sides: list[slice],
    bare: list[slice] | None = None,
) -> list[Rule]:
    """A rule for each run of blocks in `sides`.

    A value that is not given by block covers each of the sides in `bare`; by default all.
    """
    scale = choice("penalty_scale", sparsity.penalty_scale, SCALES)
    scopes = Scopes(inputs.data.names, n_components, bare or sides)
    penalty = penalty_of(sparsity, inputs, scopes)
    fused_lasso = scopes.table("fused_lasso", sparsity.fused_lasso)
    is_nonnegative = _nonnegative_blocks(sparsity, scopes)
    is_fused = fused_lasso.sum(axis=0) > 0
    segment_starts = _segment_starts(inputs.data, sparsity.segments, is_fused)

    rules = []
    for blocks in sides:
        side_penalty = penalty.part(blocks)
        nonnegative = None
        if is_nonnegative[blocks].any():
            nonnegative = is_nonnegative[blocks][side_penalty.groups.feature_block]
        fusion = None
        if is_fused[blocks].any():
            fusion = _fusion(inputs.groups, blocks, fused_lasso, segment_starts)
        rules.append(Rule(side_penalty, scale, nonnegative, fusion))
    return rules


def sample_rule(
    sparsity: Sparsity, data: Data, n_components: int, rows: Ints | None = None
) -> Rule | None:
    """The rule for the scores' unit vector over some `rows` of the samples, if it has one."""
    if sparsity.sample_l1_bound is None:
        return None
    n_samples = data.n_samples if rows is None else rows.size
    fraction = sparsity.sample_l1_bound
    bounds = l1_bounds("sample_l1_bound", fraction, n_components, n_samples, "samples")
    constraint = Constraint("length", slice(0, 1), bounds, np.ones(n_components))

    ranks = Ranks(lambda: np.argsort(data.sample_order))
    groups = Groups.single(n_samples, ranks if rows is None else ranks[rows])
    no_strengths = np.zeros((n_components, 1, N_TERMS))
    return Rule(Penalty(groups, no_strengths, None, (constraint,)))


def _nonnegative_blocks(sparsity: Sparsity, scopes: Scopes) -> Bools:
    flags = np.zeros(len(scopes.block_names), bool)
    for scope in scopes.of("nonnegative", sparsity.nonnegative):
        flags[scope.blocks] = choice("nonnegative", scope.value, [True, False])
    return flags


def _fusion(groups: Groups, blocks: slice, strengths: Floats, starts: list[Ints]) -> Fusion:
    """The segments of one side, each with the strengths of its block."""
    columns = groups.span(blocks)
    first_columns = np.concatenate(starts[blocks])
    edges = np.append(first_columns, columns.stop) - columns.start
    by_segment = strengths[:, groups.feature_block[first_columns]]
    return Fusion(edges, np.ascontiguousarray(by_segment))


def _segment_starts(data: Data, segments: GroupNames, fused: Bools) -> list[Ints]:
    """For each block, the columns of the joined matrix at which a new segment starts."""
    if segments is not None and not fused.any():
        raise ValueError("segments applies only with fused_lasso. Give both, or neither.")
    misplaced = ValueError(
        f"segments={segments!r} must be a coord along the features that are fused."
    )

    starts = []
    is_placed = False
    names = by_key("segments", segments, data.names, "block")
    for block, name, is_fused in zip(data.blocks, names, fused, strict=True):
        codes = _segment_codes(data, block, name) if is_fused else None
        if codes is not None:
            is_placed = True
            starts.append(block.columns.start + np.flatnonzero(np.diff(codes, prepend=-2)))
        elif is_fused and name is not None and isinstance(segments, Mapping):
            raise misplaced
        else:
            starts.append(np.array([block.columns.start]))
    if segments is not None and not is_placed:
        raise misplaced
    return starts


def _segment_codes(data: Data, block: Block, name: Hashable | None) -> Ints | None:
    """Each feature's segment, or None if the coord does not lie along this fused block."""
    if len(block.dims) > 1:
        raise ValueError(
            f"fused_lasso needs one ordered feature dim, but block {block.name!r} has "
            f"{block.dims}. Stack them in the order to fuse along."
        )
    if name is None:
        return None
    variable = data.variable(name, "segments coord")
    if variable.dims != block.dims:
        return None
    codes, _ = factorize(block.broadcast(variable))
    return codes
