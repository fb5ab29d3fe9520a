"""Data in, and fits in and out.

- `tables/` reads spreadsheets and text tables, and `saving/` saves and loads fits. Each has a map.
- `anndata.py` views an AnnData or a MuData as a Dataset.
- `coords.py` turns annotations into coords, for both tables and AnnData.
- `gene_sets.py` reads GMT files, and attaches groups to the features.
- `covariance.py` makes artificial samples from a covariance matrix.
"""
