"""Normalising and adjusting new samples as a fit's training samples were."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xsparse.caching import cached_property
from xsparse.engine.correcting.adjusting import Adjust, CellEffects
from xsparse.engine.correcting.correction import Chain, Correction
from xsparse.engine.correcting.normalizing import ByMedianQuotient, ToMedianTotal, normalizing_steps
from xsparse.engine.correcting.step import Step
from xsparse.exceptions import listing
from xsparse.fits.scoring.design_cells import Placement
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block
from xsparse.labels.results.layout import NormalizationLayout

_NOT_NORMALIZED = NormalizationLayout(steps=[], pseudocount=0, total=None)


class Corrections:
    """The steps that a fit has stored, for the samples of a Dataset."""

    def __init__(self, view: Fit, ds: xr.Dataset, sample_dim: Hashable):
        self._view = view
        self._ds = ds
        self._dim = sample_dim

    def of_input(self, block: Block) -> Correction:
        """What takes a block of x to the scale that was fitted."""
        return _of_one_block(block, self._normalizing(block) + self._adjusting(block))

    def of_response(self, block: Block) -> Correction:
        """What takes a block of y to the scale of its predictions, which are not adjusted."""
        return _of_one_block(block, self._normalizing(block))

    def restoring(self, response: Block) -> Correction:
        """What adds the effects of `adjust` back to a predicted block."""
        return _of_one_block(response, self._adjusting(response)).restoring()

    @cached_property
    def _samples(self) -> np.ndarray:
        return np.asarray(self._ds.get_index(self._dim))

    def _normalizing(self, block: Block) -> list[Step]:
        view = self._view
        stored = normalization_of(view, block)
        if not stored.steps:
            return []

        name = view.original(block.name)
        steps = normalizing_steps(stored.steps, name, self._samples, stored.pseudocount)
        for k, step in enumerate(steps):
            if isinstance(step, ToMedianTotal):
                steps[k] = replace(step, total=stored.total)
            if isinstance(step, ByMedianQuotient):
                reference = view.joined("model/feature_reference")[block.columns]
                steps[k] = replace(step, reference=reference)
        return steps

    def _adjusting(self, block: Block) -> list[Step]:
        view = self._view
        if "adjusted" not in view.layout:
            return []
        model = self._placement.model
        n_new = model.term_of_cell.size - self._placement.n_fitted

        coefficients = view.joined("model/feature_adjustment", "design_cell")[:, block.columns]
        effects = CellEffects(
            coefficients=np.pad(coefficients, [(0, n_new), (0, 0)], constant_values=np.nan),
            counts=np.pad(view.array("model/cell_count", "design_cell"), (0, n_new)),
        )
        step = Adjust(model=model, samples=self._samples, is_response=block in view.responses)
        return step.after_training(replace(step, effects=effects))

    @cached_property
    def _placement(self) -> Placement:
        layout = self._view.layout
        names = [*layout["factors"], *layout["covariates"]]
        if absent := [name for name in names if name not in self._ds.variables]:
            raise ValueError(
                f"The fit has adjust={layout['adjusted']!r}, but the new data lacks "
                f"{listing(absent)}. Add it as a coord along the samples."
            )

        placement = Placement(self._view, self._ds, self._dim)
        for name, levels in placement.levels.items():
            retyped = levels.unseen[levels.unseen.astype(str).isin(levels.fitted.astype(str))]
            if len(retyped):
                raise ValueError(
                    f"The new data's {name!r} has {listing(retyped)}, where the fit has levels of "
                    f"another type, such as {listing(levels.fitted[:1])}. Use .astype() on it."
                )
        return placement


def _of_one_block(block: Block, steps: list[Step]) -> Correction:
    return Correction({0: Chain(slice(0, block.size), steps)} if steps else {})


def normalization_of(view: Fit, block: Block) -> NormalizationLayout:
    """How a block was normalised. Its steps are empty if it was not."""
    names = [fitted.name for fitted in view.layout["blocks"]]
    by_name = dict(zip(names, view.layout.get("normalized", []), strict=False))
    return by_name.get(block.name, _NOT_NORMALIZED)


def scale_of(view: Fit, block: Block, *, adjusted: bool = True) -> str:
    """A block's scale in words, or nothing if that is the data's own."""
    stored = normalization_of(view, block)
    phrases = []
    if stored.steps:
        phrases.append(f"normalized by {', then '.join(stored.steps)}")
    if stored.pseudocount and {"log", "clr"} & set(stored.steps):
        phrases.append(f"pseudocount {stored.pseudocount:g}")
    if adjusted and "adjusted" in view.layout and block in view.feature_blocks:
        phrases.append(f"adjusted for {view.layout['adjusted']}")
    return "; ".join(phrases)
