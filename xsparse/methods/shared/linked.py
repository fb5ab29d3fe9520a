"""What `block_pls` and `block_plsda` add to `pls` and `plsda`: a side for each block of x."""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats
from xsparse.exceptions import listing
from xsparse.labels.arguments.links import Links, link_matrix
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.tree import Result
from xsparse.methods.shared.latent import Described, LatentMethod
from xsparse.methods.shared.sparse_method import Solved
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.latent.linked import LinkedPls
from xsparse.solvers.latent.pls import Pls
from xsparse.solvers.scores.discriminant import block_correlations


@dataclass(frozen=True, kw_only=True)
class Linked(LatentMethod):
    """A method derives from this first, and then from its kind of y."""

    links: Links

    def x_sides(self, inputs: GroupedInputs) -> list[slice]:
        names = inputs.data.names[: inputs.n_x]
        if len(names) < 2:
            raise ValueError(
                f"{self.name()} links two or more blocks, but x has only {listing(names)}. "
                f"Use {self.name().removeprefix('block_')} for one."
            )
        return [slice(k, k + 1) for k in range(len(names))]

    def solver(self, inputs: GroupedInputs) -> LinkedPls:
        plain = super().solver(inputs)
        links = link_matrix(self.links, inputs.data.names[: inputs.n_x])
        return LinkedPls(
            rules=plain.rules, limits=plain.limits, restarts=plain.restarts, links=links
        )

    def describe_components(self, result: Result, solved: Solved[Pls, Latent]) -> Described:
        described = super().describe_components(result, solved)
        y_scores = described.y_scores
        correlations = np.array([_correlations(side.scores, y_scores) for side in described.sides])

        names = solved.inputs.data.names[: solved.inputs.n_x]
        result.label("data_block", [str(name) for name in names])
        result.add("block_weights", ("data_block",), correlations.mean(axis=1))
        result.add("model/block_correlation", ("data_block", "component"), correlations)
        return described


def _correlations(scores: Floats, y_scores: Floats) -> Floats:
    """Over the samples that have both. One component at a time spares copies of tall scores."""
    has_both = ~np.isnan(scores[:1] + y_scores[:1])
    pairs = (map(np.nan_to_num, pair) for pair in zip(scores, y_scores, strict=True))
    return np.array([block_correlations(t[None, None], u[None], has_both).item() for t, u in pairs])
