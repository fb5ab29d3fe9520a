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
    Coords along the samples, which set the colour and the shape of each point. Without `hue`,
    an effect is shown by its own factors, and a classifier by its classes.
"""

AXES = """
ax : Axes or array of Axes, optional
    Where to draw, with one Axes per panel. By default a new figure is made.
"""

SINGLE_AXES = """
ax : Axes, optional
    Where to draw. By default a new figure is made.
"""
