"""Descriptions of the arguments that several plots take."""

FIT = """
fit : DataTree
    A fit, whole or sliced.
"""

COMPONENTS = """
components : pair of int, optional
    The components on the x and the y axis. By default these are the first two.
"""

HUE_AND_MARKER = """
hue, marker : str, optional
    Coords along the samples: `hue` sets each point's colour, and `marker` its shape. Without
    `hue`, an effect is shown by its own factors, and a classifier by its classes.
"""

AXES = """
ax : Axes or array of Axes, optional
    Where to draw, with one Axes per panel. By default a new figure is made.
"""

SINGLE_AXES = """
ax : Axes, optional
    Where to draw. By default a new figure is made.
"""

PALETTE = """
palette : str, list or dict, optional
    The colours of the levels: the name of a matplotlib colour map, a colour for each level in
    order, or a dict from level to colour.
"""

LABELS = """
labels : str, list of str, dict or Series, optional
    What to call the features, such as gene symbols in place of probe ids: a coord along them, a
    list with a coord for each block, or a dict from each feature's label to its name.
"""

COMPONENT = """
component : int, optional
    The component to show. By default this is the first.
"""
