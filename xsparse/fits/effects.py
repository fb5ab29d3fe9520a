"""Scoring new samples under the design of an `asca` or `gasca` fit."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Floats, Ints, Raw
from xsparse.engine import lazy
from xsparse.engine.reading.source import Source, is_lazy
from xsparse.exceptions import DesignWarning, listing, warn
from xsparse.fits.new_data import NewData
from xsparse.fits.products import block_terms, warn_of_gaps
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block
from xsparse.labels.inputs.design import along_samples, read_covariate, read_factor
from xsparse.labels.inputs.groups import factorize
from xsparse.solvers.designed.anova import indicators
from xsparse.solvers.designed.panels import Units


def effect_scores(view: Fit, data: NewData) -> Raw:
    """What each effect's own term gives the samples, as (effects, samples, components)."""
    return _model_matrix(view, data) @ _own_offsets(view) * data.blanks()[:, None]


def projected_scores(view: Fit, data: NewData) -> Raw:
    """Those plus the samples' residuals."""
    design = _model_matrix(view, data)
    subjects = _Subjects.of(view, data)
    loadings = view.joined("loadings", *view.lead)
    vectors = np.nan_to_num(view.scorer().score_map).mT @ np.nan_to_num(loadings)
    vectors = vectors.reshape(-1, loadings.shape[-1])

    warn_of_gaps(view, data)
    sources = data.sources
    if not view.has("feature_fill"):  # as fits of format 1 have, which put in the mean
        sources = _filled(view, data, design, subjects)
    products: Raw = sum(part[:, 0] for part in block_terms(view, sources, vectors, vectors[:0]))
    products = np.moveaxis(products.reshape(data.n_samples, *loadings.shape[:-1]), 0, 1)

    blanks = data.blanks()[:, None]
    residuals = products - design @ _offsets(view)
    if subjects:
        residuals = residuals - subjects.offsets(residuals, ~np.isnan(blanks))
    return (residuals + design @ _own_offsets(view)) * blanks


def _offsets(view: Fit) -> Floats:
    """What each cell of every term adds to each effect's scores."""
    return view.array("model/cell_offset", "effect", "design_cell", "component")


def _own_offsets(view: Fit) -> Floats:
    names = [name for name, *_ in view.layout["terms"]]
    terms = np.array([names.index(effect) for effect in view.labels("effect")])
    is_own = view.array("model/cell_term", "design_cell") == terms[:, None]
    return np.asarray(_offsets(view) * is_own[..., None])


def _model_matrix(view: Fit, data: NewData) -> Floats:
    """Samples by design cells: in each term the sample's cell has its slope, or else 1.

    A sample that is known to have no data needs no place in the design.
    """
    has_data = sum(data.presence.values()) > 0
    rows = np.arange(data.n_samples) if is_lazy(has_data) else np.flatnonzero(has_data)
    dim = data.sample_dim
    ds = data.ds if rows.size == data.n_samples else data.ds.isel({dim: rows})
    cell_term = view.array("model/cell_term", "design_cell")
    levels = {name: _level_codes(view, ds, dim, k) for k, name in enumerate(view.layout["factors"])}
    design = np.zeros((data.n_samples, cell_term.size))
    for k, (name, factors, covariates) in enumerate(view.layout["terms"]):
        cells = np.flatnonzero(cell_term == k)
        cell = np.zeros(rows.size, int)
        if factors:
            fitted = pd.MultiIndex.from_arrays([levels[f][0][cells] for f in factors])
            cell = fitted.get_indexer(pd.MultiIndex.from_arrays([levels[f][1] for f in factors]))
        if (cell < 0).any():
            raise ValueError(
                f"Samples {listing(ds.get_index(dim)[cell < 0])} have a combination of {name!r} "
                "that the fit has not seen. Drop them."
            )
        slope = np.ones(rows.size)
        for covariate in covariates:
            mean, spread = view.layout["covariates"][covariate]
            slope *= (read_covariate(ds, dim, covariate) - mean) / spread
        design[rows, cells[cell]] = slope
    return design


def _level_codes(view: Fit, ds: xr.Dataset, dim: Hashable, k: int) -> tuple[Ints, Ints]:
    """Factor k's level in each design cell, and in each sample."""
    name, model = view.layout["factors"][k], view.node("model")
    codes, levels = read_factor(ds, dim, name, "factor")
    known = pd.Index(model[f"levels_{k}"].values)
    found = known.get_indexer(pd.Index(np.asarray(levels)))
    if (found < 0).any():
        raise ValueError(
            f"The factor {name!r} has levels that the fit has not seen: "
            f"{listing(levels[found < 0])}. The fitted ones are {listing(known, 12)}."
        )
    return model[f"cell_level_{k}"].values, found[codes]


class _Subjects:
    """The subjects of the new samples. A sample that names none is a subject of its own."""

    def __init__(self, view: Fit, data: NewData):
        self._view = view
        name = view.layout["unit"]
        codes, labels = np.full(data.n_samples, -1), pd.Index([])
        if name in data.ds.variables:
            codes, labels = factorize(along_samples(data.ds, data.sample_dim, name, "unit"))
        known = pd.Index(view.array("model/unit_levels", "unit_level"))
        self._fitted = np.append(known.get_indexer(pd.Index(np.asarray(labels))), -1)[codes]
        self._n_fitted = len(known)
        codes = np.where(codes < 0, len(labels) + np.cumsum(codes < 0) - 1, codes)
        self.units = Units(codes)

        self._is_within = np.isin(view.labels("effect"), view.layout["within"])
        alone = (self._fitted < 0) & (np.bincount(codes)[codes] == 1)
        self._is_new = (self._fitted < 0) & ~alone
        if alone.any() and self._is_within.any():
            warn(
                f"Samples {listing(data.ds.get_index(data.sample_dim)[alone])} have no {name!r} "
                "that the fit or another sample shares, so their scores are not net of subject. "
                "Score all of a subject's samples together.",
                DesignWarning,
            )

    @property
    def known(self) -> Bools:
        """Samples by the fit's subjects."""
        return np.asarray(self._fitted[:, None] == np.arange(self._n_fitted))

    @classmethod
    def of(cls, view: Fit, data: NewData) -> "_Subjects | None":
        return cls(view, data) if "unit" in view.layout and data.n_samples else None

    def offsets(self, residuals: Raw, has_data: Raw) -> Raw:
        """Each sample's subject's mean residual, in the effects that are net of subject."""
        stored = self._view.array("model/unit_offset", "effect", "unit_level", "component")
        offsets = stored[:, self._fitted] * (self._fitted >= 0)[:, None]
        if not self._is_new.any():
            return offsets
        members = indicators(self.units.codes) * self._is_new
        sums = members @ np.where(has_data, residuals, 0)
        means = sums / np.maximum(members @ has_data, 1)
        return offsets + (members.T @ means) * self._is_within[:, None, None]


def _filled(
    view: Fit, data: NewData, design: Floats, subjects: _Subjects | None
) -> dict[Block, Source]:
    """Every block, with the fitted value in each missing cell."""
    table = _feature_effects(view)
    units, unstored = None, np.ones(data.n_samples, bool)
    if subjects and view.has("feature_subjects"):
        table = np.vstack([table, view.joined("model/feature_subjects", "unit_level")])
        design = np.hstack([design, subjects.known])
        unstored[:] = ~subjects.known.any(axis=1)
    if subjects and unstored.any():
        units = subjects.units
    table = table * view.joined("model/feature_scale")
    table[0] += view.joined("model/feature_center")
    sources = {}
    for block in view.inputs:
        own = table[:, block.columns]
        if block in data.sources:
            (values,) = data.sources[block].blocks
            fill = partial(_fill, units, unstored)
            values = lazy.filled(fill, values, design, own, whole_columns=units is not None)
        else:
            values = lazy.outer(design, own, np.zeros(block.size), (block.size,))
        sources[block] = Source([values])
    return sources


def _feature_effects(view: Fit) -> Floats:
    """What each design cell adds to each feature; for a very wide fit, through its components."""
    if view.has("feature_effects"):
        return view.joined("model/feature_effects", "design_cell")
    by_effect = np.nan_to_num(_own_offsets(view)), np.nan_to_num(view.patterns())
    table: Floats = np.einsum("ecr,erj->cj", *by_effect)
    table[0] = view.joined("model/feature_intercept")
    return table


def _fill(
    subjects: Units | None, unstored: Bools, values: Floats, design: Floats, table: Floats
) -> Floats:
    """A subject whose own effects the fit lacks takes the mean residuals of its samples."""
    fitted = design @ table
    if subjects is not None:
        seen = np.isfinite(values)
        means = subjects.means(np.where(seen, values - fitted, 0).T, 1.0 * seen.T)
        fitted += means.T[subjects.codes] * unstored[:, None]
    return np.where(np.isnan(values), fitted, values)
