"""From `normalize` and `adjust` to the engine's steps, and from those into a fit."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.correcting.correction import Chain, Correction
from xsparse.engine.correcting.normalizing import ByMedianQuotient, ToMedianTotal, normalizing_steps
from xsparse.engine.correcting.regression import ModelMatrix
from xsparse.labels.arguments.normalization import BlockNormalization, normalizations
from xsparse.labels.arguments.preprocessing import Preprocessing
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.design.formula import parse
from xsparse.labels.inputs.design.terms import Terms
from xsparse.labels.results.layout import NormalizationLayout
from xsparse.labels.results.tree import Result


@dataclass(frozen=True)
class Adjustment:
    """The design of `adjust`: as the user wrote it, by its labels, and as a matrix."""

    formula: str
    terms: Terms
    model: ModelMatrix

    @classmethod
    def of(cls, data: Data, formula: str) -> Self:
        effects, subject = parse(formula, argument="adjust")
        if subject is not None:
            raise ValueError(
                f"adjust takes fixed effects only. Write {subject} in place of (1|{subject})."
            )
        terms = Terms(data.ds, data.sample_dim, effects)
        return cls(formula, terms, terms.model_matrix())


@dataclass(frozen=True)
class CorrectionPlan:
    """What a call asks for, checked against its data. No cell has been read."""

    normalizations: list[BlockNormalization] = field(default_factory=list)
    """One for each block but the classes."""

    adjustment: Adjustment | None = None

    steps: Correction = field(default_factory=Correction)
    """The correction of all samples, with nothing estimated yet."""

    @classmethod
    def of(
        cls, data: Data, preprocessing: Preprocessing, n_x: int | None, *, has_classes: bool
    ) -> Self:
        blocks = data.blocks[:-1] if has_classes else data.blocks
        asked = normalizations(preprocessing.normalize, preprocessing.pseudocount, blocks, n_x)
        formula = preprocessing.adjust
        adjustment = None if formula is None else Adjustment.of(data, formula)
        if adjustment is None and preprocessing.normalize is None:
            return cls(asked)

        samples = np.asarray(data.sample_labels)
        chains = {}
        for k, (block, (names, pseudocount)) in enumerate(zip(blocks, asked, strict=True)):
            steps = normalizing_steps(names, block.name, samples, pseudocount)
            if adjustment is not None:
                is_response = n_x is not None and k >= n_x
                steps.append(
                    Adjust(model=adjustment.model, samples=samples, is_response=is_response)
                )
            if steps:
                chains[k] = Chain(block.columns, steps)
        return cls(asked, adjustment, Correction(chains))

    def store(self, result: Result, trained: Correction, n_features: int) -> None:
        """Keep what the training samples have settled, so that new ones can be corrected."""
        totals = {k: step.total for k, _, step in trained.steps(ToMedianTotal)}
        if any(asked.steps for asked in self.normalizations):
            result.layout["normalized"] = [
                NormalizationLayout(*asked, totals.get(k))
                for k, asked in enumerate(self.normalizations)
            ]

        if quotients := list(trained.steps(ByMedianQuotient)):
            reference = np.full(n_features, np.nan)
            for _, columns, step in quotients:
                reference[columns] = step.reference
            result.add_blocks("model/feature_reference", (), reference)

        if self.adjustment is not None:
            effects = [step.known_effects for _, _, step in trained.steps(Adjust)]
            coefficients = np.hstack([of_block.coefficients for of_block in effects])
            self.adjustment.terms.store(result)
            result.layout["adjusted"] = self.adjustment.formula
            result.add("model/cell_count", ("design_cell",), effects[0].counts)
            result.add_blocks("model/feature_adjustment", ("design_cell",), coefficients)
