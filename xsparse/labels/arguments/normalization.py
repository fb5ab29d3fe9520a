"""The arguments `normalize` and `pseudocount`, checked for each block."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias, get_args

from xsparse.engine.correcting.normalizing import Normalization
from xsparse.labels.arguments.checks import by_key, choice, is_list, number
from xsparse.labels.arguments.sparsity import BlockName
from xsparse.labels.inputs.blocks import Block

Steps: TypeAlias = Normalization | Sequence[Normalization] | None
Normalize: TypeAlias = Steps | Mapping[BlockName, Steps]
Pseudocount: TypeAlias = float | Mapping[BlockName, float]


class BlockNormalization(NamedTuple):
    """What was asked for one block."""

    steps: list[Normalization]
    pseudocount: float


def normalizations(
    normalize: Normalize, pseudocount: Pseudocount, blocks: Sequence[Block], n_x: int | None
) -> list[BlockNormalization]:
    """One for each block. Steps that are not given by block apply to the first `n_x`, or all."""
    names = [block.name for block in blocks]
    given = by_key("normalize", normalize, names, "block")
    if n_x is not None and not isinstance(normalize, Mapping):
        given[n_x:] = [None] * len(given[n_x:])

    counts = [
        number("pseudocount", n) for n in by_key("pseudocount", pseudocount, names, "block", 0)
    ]
    if normalize is None and any(counts):
        raise ValueError("pseudocount is added before a log. Give normalize='log' too, or drop it.")
    return [
        BlockNormalization(_checked_steps(steps, block), count)
        for block, steps, count in zip(blocks, given, counts, strict=True)
    ]


def _checked_steps(given: object, block: Block) -> list[Normalization]:
    if given is None:
        return []
    listed = given if is_list(given) else [given]
    known: tuple[Normalization, ...] = get_args(Normalization)
    steps = [known[known.index(choice("normalize", step, known))] for step in listed]

    if len(set(steps)) < len(steps) or {"log", "clr"} <= set(steps):
        raise ValueError(
            f"normalize repeats a step for block {block.name!r}: {steps}. List each once; "
            "'clr' includes the log."
        )
    if block.size == 1 and set(steps) - {"log"}:
        raise ValueError(
            f"Block {block.name!r} has one feature, of which {steps} would leave nothing. Give "
            "normalize by block, as in {'rna': 'total'}."
        )
    return steps
