"""xarray in and out: blocks, groups, the design, and the layout of results."""
