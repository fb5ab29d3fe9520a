"""What the plots read from a fit: its parts, its components and its features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsparse.arrays import Floats
from xsparse.exceptions import listing
from xsparse.fits.view import Fit
from xsparse.plot.drawing.names import plain_text

EXPLAINED = "explained_variance_ratio"
UNSHRUNK = "unshrunk_explained_variance_ratio"


class Part(NamedTuple):
    """The slice of a fit that one panel shows."""

    fit: xr.DataTree
    title: str


def split_fit(fit: xr.DataTree, *, by_block: bool = True) -> list[Part]:
    """A part for each set of scores: one per effect, one per block, or the whole fit.

    Plots of features give `by_block=False`, because the blocks' scores are not their subject.
    """
    view = Fit(fit)
    if "scores" not in fit.data_vars:
        raise ValueError(f"The result of {view.method} holds no fit. Refit with the method itself.")
    if view.traits.scores == "joint" or (view.traits.scores == "per_block" and not by_block):
        return [Part(fit, "")]

    dim = "effect" if view.traits.scores == "per_effect" else "data_block"
    if dim not in fit.dims:  # The user has selected one already.
        return [_titled(fit, dim)]
    return [_titled(fit.isel({dim: k}), dim) for k in range(fit.sizes[dim])]


def _titled(fit: xr.DataTree, dim: str) -> Part:
    """One effect or block, under its name and any p-value."""
    title = plain_text(fit[dim].item(), 30)
    p_value = float(fit.to_dataset().get("p_value", np.nan))
    if not np.isnan(p_value):
        title += f" (p = {p_value:.2g})"
    return Part(fit, title)


def component_positions(fit: xr.DataTree, components: Sequence[int] | None) -> list[int]:
    """The positions of up to two components, by default the first two.

    A component past an effect's rank is left out, unless that would leave none.
    """
    available = Fit(fit).labels("component").tolist()
    absent = [component for component in components or () if component not in available]
    if absent:
        raise ValueError(
            f"There is no component {listing(absent)}. Choose from {listing(available, 9)}."
        )

    wanted = components or available
    positions = [available.index(component) for component in wanted[:2]]
    explained = np.atleast_2d(fit.to_dataset()[EXPLAINED])[0]
    within_rank = [position for position in positions if not np.isnan(explained[position])]
    return within_rank or positions[:1]


def component_position(fit: xr.DataTree, component: int | None) -> int:
    """The position of one component, by default the first."""
    return component_positions(fit, None if component is None else [component])[0]


def component_title(fit: xr.DataTree, position: int) -> str:
    """An axis label such as "Component 1 (23%)"."""
    view = Fit(fit)
    name = f"Component {view.labels('component')[position]}"
    if "kind" in view.component_annotations:
        name += f", {view.labels('kind')[position]}"
    if UNSHRUNK in fit.data_vars:
        # Shrunk loadings understate how much the selected features hold.
        share = np.atleast_1d(fit[UNSHRUNK])[position]
        return f"{name} ({share:.0%} unshrunk)"
    if "data_block" in fit[EXPLAINED].dims:
        return name
    share = np.atleast_1d(fit[EXPLAINED])[position]
    return f"{name} ({share:.0%})"


def sparse_vectors(view: Fit) -> Floats:
    """The sparse loadings or weights of one part, as components x features."""
    n_components = len(view.labels("component"))
    return view.sparse().reshape(n_components, -1)


def entry_name(view: Fit) -> str:
    """What one entry of a sparse vector is called: "loading" or "weight"."""
    return view.sparse_node.removesuffix("s")
