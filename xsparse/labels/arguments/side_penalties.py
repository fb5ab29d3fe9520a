"""The arguments of the rank-one methods, turned into a rule for each side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xsparse.arrays import Bools, Ints
from xsparse.labels.arguments.checks import by_key, choice
from xsparse.labels.arguments.sparsity import Sparsity, bounds
from xsparse.labels.inputs.blocks import Block, Data
from xsparse.labels.inputs.groups import factorize
from xsparse.labels.inputs.support import support_mask
from xsparse.solvers.penalties.constraints import Constraint
from xsparse.solvers.penalties.partition import Groups, Ranks
from xsparse.solvers.penalties.penalty import HARD_THRESHOLD, Penalty
from xsparse.solvers.penalties.scales import SCALES
from xsparse.solvers.rank_one.rules import Fusion, Rule


def side_rules(
    data: Data,
    words: Mapping[str, Any],
    rank: int,
    layout: tuple[Groups, Bools],
    sides: list[slice],
    bare: list[slice],
) -> list[Rule]:
    """A rule for each run of blocks in `sides`; a bare value covers those in `bare`."""
    scale = choice("penalty_scale", words["penalty_scale"], SCALES)
    sparsity = Sparsity(data, words, rank, bare)
    penalty = sparsity.penalty(*layout, support_mask(data, words["support"], rank))
    fused = sparsity.numbers("fused_lasso")
    signed = np.zeros(len(data.blocks), bool)
    for blocks, flag in sparsity.scopes("nonnegative"):
        signed[blocks] = choice("nonnegative", flag, [True, False])
    starts = _segment_starts(data, words.get("segments"), fused.sum(axis=0) > 0)

    rules = []
    for blocks in sides:
        own, fusion = penalty.part(blocks), None
        if fused[:, blocks].any():
            span = penalty.groups.span(blocks)
            first = np.concatenate(starts[blocks]) - span.start
            strengths = fused[:, blocks][:, own.groups.feature_block[first]]
            fusion = Fusion(
                np.append(first, span.stop - span.start), np.ascontiguousarray(strengths)
            )
        nonnegative = signed[blocks][own.groups.feature_block] if signed[blocks].any() else None
        rules.append(Rule(own, scale, nonnegative, fusion))
    return rules


def _segment_starts(data: Data, segments: Any, fused: Bools) -> list[Ints]:
    """Per block, the columns at which a new segment starts."""
    if segments is not None and not fused.any():
        raise ValueError("segments applies only with fused_lasso. Give both, or neither.")
    names, starts, placed = by_key("segments", segments, data.names, "block"), [], False
    for block, name, is_fused in zip(data.blocks, names, fused, strict=True):
        if is_fused and len(block.dims) > 1:
            raise ValueError(
                f"fused_lasso needs one ordered feature dim, but block {block.name!r} has "
                f"{block.dims}. Stack them in the order to fuse along."
            )
        codes = _segment_codes(data, block, name) if is_fused else None
        if codes is None and is_fused and name is not None and isinstance(segments, Mapping):
            placed = False
            break
        placed |= codes is not None
        changes = [0] if codes is None else np.flatnonzero(np.diff(codes, prepend=-2))
        starts.append(np.add(changes, block.columns.start))
    if segments is not None and not placed:
        raise ValueError(
            f"segments={segments!r} must be a coord along the features that are fused."
        )
    return starts


def _segment_codes(data: Data, block: Block, name: Any) -> Ints | None:
    variable = None if name is None else data.variable(name, "segments coord")
    if variable is None or variable.dims != block.dims:
        return None
    return factorize(block.spread(variable))[0]


def sample_rule(data: Data, bound: Any, rank: int, rows: Ints | None = None) -> Rule | None:
    """The rule for the scores' unit vector, over some `rows` of the samples or all."""
    if bound is None:
        return None
    n = data.n_samples if rows is None else rows.size
    ranks = Ranks(lambda: np.argsort(data.sample_order)[slice(None) if rows is None else rows])
    constraint = Constraint(
        "length", slice(0, 1), bounds("sample_l1_bound", bound, rank, n, "samples"), np.ones(rank)
    )
    return Rule(
        Penalty(
            Groups.single(n, ranks), np.zeros((rank, 1, HARD_THRESHOLD + 1)), None, (constraint,)
        )
    )
