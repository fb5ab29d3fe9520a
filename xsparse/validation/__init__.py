"""What is held out to test a method, and by which error. A method picks one; `selection` runs it.

- `base`: what every validation offers. `choice` picks the winner, and `failures` records losses.
- `cells`: for methods that model the data itself.
- `samples`: for methods that relate blocks, by `correlations` or by `predicting` a y.
- `squared_error`: what `cells` runs in each fold.
- `fold_sums`: the training parts of tall data, without a pass for each.
- `draws`, `splits`, `exchanges`: folds, resamples and permutations.
"""
