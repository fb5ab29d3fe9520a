"""The subjects of new samples, for a fit with a random intercept."""

import numpy as np
import pandas as pd

from xsparse.arrays import Bools, Ints, Raw
from xsparse.exceptions import DesignWarning, listing, warn
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.view import Fit
from xsparse.labels.inputs.design.factors import along_samples
from xsparse.labels.inputs.groups import factorize
from xsparse.solvers.designed.anova import indicators
from xsparse.solvers.designed.panels import Units


class Subjects:
    """Which subject each new sample belongs to. A sample that names none is its own subject.

    A subject that the fit knows keeps its fitted offset. A new one gets the mean residual of its
    samples, if it has more than one.
    """

    def __init__(self, view: Fit, data: NewData):
        self._view = view
        name = view.layout["unit"]
        if name in data.ds.variables:
            codes, labels = factorize(along_samples(data.ds, data.sample_dim, name, "unit"))
        else:
            codes = np.full(data.n_samples, -1)
            labels = pd.Index([])
        is_named = codes >= 0

        # For each sample, its subject's position in the fit, or -1.
        fitted_labels = pd.Index(view.array("model/unit_levels", "unit_level"))
        position_of_label = fitted_labels.get_indexer(pd.Index(np.asarray(labels)))
        self._positions: Ints = np.full(data.n_samples, -1)
        self._positions[is_named] = position_of_label[codes[is_named]]
        self._n_fitted = len(fitted_labels)
        self.is_fitted: Bools = self._positions >= 0

        codes[~is_named] = len(labels) + np.arange(np.count_nonzero(~is_named))
        self.units = Units(codes)

        is_only_sample = np.bincount(codes)[codes] == 1
        self._is_estimated = ~self.is_fitted & ~is_only_sample
        self._is_within_effect = np.isin(view.labels("effect"), view.layout["within"])

        is_alone = ~self.is_fitted & is_only_sample
        if is_alone.any() and self._is_within_effect.any():
            warn(
                f"Samples {listing(data.ds.get_index(data.sample_dim)[is_alone])} have no {name!r} "
                "that the fit or another sample shares, so their scores are not net of subject. "
                "Score all of a subject's samples together.",
                DesignWarning,
            )

    def fitted_indicators(self) -> Bools:
        """Which of the fit's subjects each sample belongs to, as (samples, subjects)."""
        return np.asarray(self._positions[:, None] == np.arange(self._n_fitted))

    def offsets(self, residuals: Raw, has_data: Raw) -> Raw:
        """What each sample's subject adds to its scores, in the effects that are net of subject.

        The result and the `residuals` are (effects, samples, components). `has_data` is a column.
        """
        stored = self._view.array("model/unit_offset", "effect", "unit_level", "component")
        offsets = stored[:, self._positions] * self.is_fitted[:, None]
        if not self._is_estimated.any():
            return offsets

        members = indicators(self.units.codes) * self._is_estimated
        sums = members @ np.where(has_data, residuals, 0)
        means = sums / np.maximum(members @ has_data, 1)
        return offsets + (members.T @ means) * self._is_within_effect[:, None, None]
