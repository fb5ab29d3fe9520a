"""Scoring new samples under the design of a fit that has scores for each effect.

A design cell is one combination of the levels of a term's factors. The fit stores what each
cell adds to the scores of each effect, so new samples need only their cells, and no refit.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from xsparse.arrays import Bools, Floats, Raw
from xsparse.engine import lazy
from xsparse.engine.reading.source import Source, is_lazy
from xsparse.exceptions import listing
from xsparse.fits.scoring.design_cells import Placement
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.scoring.products import block_terms, warn_of_gaps
from xsparse.fits.scoring.subjects import Subjects
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block
from xsparse.solvers.designed.panels import Units


def effect_scores(view: Fit, data: NewData) -> Raw:
    """What each effect's own term gives the samples, as (effects, samples, components)."""
    scores = _model_matrix(view, data) @ _effect_offsets(view)
    return scores * data.nan_if_empty()


def projected_scores(view: Fit, data: NewData) -> Raw:
    """The effects' scores plus those of the samples' residuals, in the same shape."""
    design = _model_matrix(view, data)
    subjects = None
    if "unit" in view.layout and data.n_samples > 0:
        subjects = Subjects(view, data)

    warn_of_gaps(view, data)
    sources = data.sources
    if not view.has("feature_fill"):
        sources = _filled_by_design(view, data, design, subjects)
    projections = _project(view, sources, data.n_samples)

    nan_if_empty = data.nan_if_empty()
    residuals = projections - design @ _cell_offsets(view)
    if subjects is not None:
        residuals = residuals - subjects.offsets(residuals, has_data=~np.isnan(nan_if_empty))
    return (residuals + design @ _effect_offsets(view)) * nan_if_empty


def _project(view: Fit, sources: Mapping[Block, Source], n_samples: int) -> Raw:
    """The preprocessed samples on each effect's components, as (effects, samples, components)."""
    loadings = np.nan_to_num(view.joined("loadings", *view.vector_dims))
    score_maps = np.nan_to_num(view.scorer().score_map)
    n_effects, n_components, n_features = loadings.shape
    vectors = (score_maps.mT @ loadings).reshape(-1, n_features)

    products: Raw = sum(terms[:, 0] for terms in block_terms(view, sources, vectors))
    return np.moveaxis(products.reshape(n_samples, n_effects, n_components), 0, 1)


def _cell_offsets(view: Fit) -> Floats:
    """What each design cell adds to each effect's scores, as (effects, cells, components)."""
    return view.array("model/cell_offset", "effect", "design_cell", "component")


def _effect_offsets(view: Fit) -> Floats:
    """The same, with zeros for the cells that are not of the effect's own term."""
    names = [term.name for term in view.layout["terms"]]
    effect_terms = np.array([names.index(effect) for effect in view.labels("effect")])
    is_in_effect = view.array("model/cell_term", "design_cell") == effect_terms[:, None]
    return np.asarray(_cell_offsets(view) * is_in_effect[..., None])


def _model_matrix(view: Fit, data: NewData) -> Floats:
    """The (samples, design cells) matrix, in which a sample has one entry for each term.

    That entry is the product of the term's standardised covariates, or 1 if it has none.
    A sample that is known to have no data needs no place in the design, and gets zeros.
    """
    has_data = data.has_data()
    rows = np.arange(data.n_samples) if is_lazy(has_data) else np.flatnonzero(has_data)
    dim = data.sample_dim
    ds = data.ds if rows.size == data.n_samples else data.ds.isel({dim: rows})

    placement = Placement(view, ds, dim)
    _refuse_unseen(view, placement, ds.get_index(dim))
    design = np.zeros((data.n_samples, placement.n_fitted))
    design[rows] = placement.model.entries.toarray()
    return design


def _refuse_unseen(view: Fit, placement: Placement, samples: pd.Index) -> None:
    for factor, levels in placement.levels.items():
        if len(levels.unseen):
            raise ValueError(
                f"The factor {factor!r} has levels that the fit has not seen: "
                f"{listing(levels.unseen)}. The fitted ones are {listing(levels.fitted, 12)}."
            )
    for term, cells in zip(view.layout["terms"], placement.cells.T, strict=True):
        is_unseen = cells >= placement.n_fitted
        if is_unseen.any():
            raise ValueError(
                f"Samples {listing(samples[is_unseen])} have a combination of {term.name!r} "
                "that the fit has not seen. Drop them."
            )


def _filled_by_design(
    view: Fit, data: NewData, design: Floats, subjects: Subjects | None
) -> dict[Block, Source]:
    """Every input block, with its fitted value under the design in each missing cell."""
    coefficients = _feature_effects(view)
    lacks_effects = np.ones(data.n_samples, bool)
    if subjects is not None and view.has("feature_subjects"):
        subject_effects = view.joined("model/feature_subjects", "unit_level")
        coefficients = np.vstack([coefficients, subject_effects])
        design = np.hstack([design, subjects.fitted_indicators()])
        lacks_effects[subjects.is_fitted] = False

    # Go back to the data's units. Cell 0 is the intercept.
    coefficients = coefficients * view.joined("model/feature_scale")
    coefficients[0] += view.joined("model/feature_center")

    units = subjects.units if subjects is not None and lacks_effects.any() else None
    fill = partial(_fill, units, lacks_effects)
    sources = {}
    for block in view.inputs:
        of_block = coefficients[:, block.columns]
        if block in data.sources:
            (values,) = data.sources[block].blocks
            values = lazy.filled(fill, values, design, of_block, whole_columns=units is not None)
        else:
            values = lazy.outer(design, of_block, np.zeros(block.size), (block.size,))
        sources[block] = Source([values])
    return sources


def _feature_effects(view: Fit) -> Floats:
    """What each design cell adds to each preprocessed feature, as (cells, features)."""
    if view.has("feature_effects"):
        return view.joined("model/feature_effects", "design_cell")

    # A very wide fit does not store them, so its components approximate them.
    offsets = np.nan_to_num(_effect_offsets(view))
    patterns = np.nan_to_num(view.patterns())
    effects: Floats = np.einsum("ecr,erj->cj", offsets, patterns)
    effects[0] = view.joined("model/feature_intercept")
    return effects


def _fill(
    subjects: Units | None,
    lacks_effects: Bools,
    values: Floats,
    design: Floats,
    coefficients: Floats,
) -> Floats:
    """The values with their gaps filled from the design.

    For a sample whose subject has no stored effects, the subject's mean residuals are added.
    """
    fitted = design @ coefficients
    if subjects is not None:
        is_observed = np.isfinite(values)
        residuals = np.where(is_observed, values - fitted, 0)
        means = subjects.means(residuals.T, is_observed.T.astype(float))
        del residuals  # It is as large as the block.
        fitted += means.T[subjects.codes] * lacks_effects[:, None]
    return np.where(np.isnan(values), fitted, values)
