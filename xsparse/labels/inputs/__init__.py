"""From a Dataset to arrays: blocks, groups, the design and weights."""
