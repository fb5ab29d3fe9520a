"""What is held out to test a method, and by which error. A method picks one; `selection` runs it.

- `base`: what every validation offers. `choice` picks the winner, and `failures` records losses.
- `cells`: for methods that model the data itself.
- `samples`: for methods that relate blocks, by `correlations` or by `predicting` a y.
- `squared_error`: what `cells` runs in each fold.
- `draws`, `splits`, `exchanges`: folds, resamples and permutations.
"""
