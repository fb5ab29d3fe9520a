"""Saving fits and loading them again.

Start at `files.py`, whose `save` takes these steps:

1. `overwriting.py` checks that the path holds nothing, or only an earlier fit.
2. `stored_tree.py` turns the fit into the tree that is stored. That has names which any file
   system takes, and a manifest with checksums.
3. For each node of that tree, `encoding.py` puts the variables in plain types. What those cannot
   express goes into the node's notes, in the JSON of `tagged_json.py`.
4. `containers.py` builds the netCDF file or the Zarr store in memory, and `seal.py` appends a
   checksum of its bytes to a netCDF file.
5. `atomic_write.py` writes beside the path, and moves the result into place once it is whole.

`load_fit` undoes steps 4, 3 and 2, and verifies each checksum on the way.
"""
