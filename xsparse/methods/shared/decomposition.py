"""What `spca` and `pmd` share: rank-one terms of one matrix, and their result."""

from dataclasses import dataclass

import numpy as np

from xsparse.labels.arguments.to_rules import side_rules
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.methods.shared.diagnostics import warn_of_repeats
from xsparse.methods.shared.sparse_method import Solved, SparseMethod
from xsparse.solvers.rank_one.decomposition import Decomposition, Pmd
from xsparse.solvers.rank_one.rules import Rule


@dataclass(frozen=True, kw_only=True)
class DecompositionMethod(SparseMethod[Pmd, Decomposition]):
    """The blocks are joined into one matrix, whose components are found one after another."""

    block: Names

    def read(self, ds: Input) -> GroupedInputs:
        return self.inputs(Data(ds, self.block, self.sample_dim))

    def feature_rule(self, inputs: GroupedInputs) -> Rule:
        all_blocks = slice(0, len(inputs.data.blocks))
        (rule,) = side_rules(self.sparsity, inputs, self.n_components, [all_blocks])
        return rule

    def describe(self, result: Result, solved: Solved[Pmd, Decomposition]) -> None:
        fit = solved.fit
        matrix = solved.prepared.matrix
        sign = self.signs(solved.inputs, fit.sparse)
        result.add("scores", (SAMPLE, "component"), (sign * fit.scores).T)
        result.add("explained_variance_ratio", ("component",), solved.solver.explained(matrix, fit))
        result.add("singular_values", ("component",), fit.values)
        result.add_blocks("loadings", ("component",), sign * fit.sparse)
        result.add_scorer(fit.scorer.transformed(np.diag(sign[:, 0])))

        imputation = fit.imputation
        result.add_gap_models([imputation.gaps])
        result.add("model/score_share", ("component",), imputation.shares)
        if matrix.has_missing:
            regressed = sign * imputation.scores
            result.add("model/regressed_scores", (SAMPLE, "component"), regressed.T)
            result.add_blocks("model/patterns", ("component",), sign * imputation.gaps.patterns)
            warn_of_repeats(
                [fit.scores],
                "Sums over the observed cells take only part of a component out of the data. "
                "Use wspca, which leaves missing cells out of its loss.",
            )
