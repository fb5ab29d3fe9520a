"""What a fit can do. All of it goes through `view.Fit`, and never needs the fit's method.

- `transform.py`: scores for new samples, by the steps in `scoring/`.
- `predict.py` and `reconstruct.py`: from scores to responses, and back to data.
- `supervised.py`, `classes.py` and `evaluate.py`: the model of y, class scores, and test sets.
- `outliers.py`: the samples that a fit does not describe.
- `tables.py`, `summaries.py` and `pathways.py`: a fit as DataFrames.
- `format_1.py` and `format_1_gaps.py`: what fits of the first format did not record.
"""
