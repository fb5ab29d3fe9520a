"""What all solvers share once they have vectors.

- `scoring.py`: a `Scorer` gives a sample its scores, even if it lacks cells.
- `expectation.py`: filling a missing cell with its expectation under a factor model.
- `least_squares.py`: regressions of the features on the scores.
- `variance.py`: how much each component explains.
- `discriminant.py`: from scores to classes.
- `congruence.py`: pairing the components of two fits.
"""
