# Cross-validation over folds of years, or for maxima over the data.folds spatial folds.

name: kfold
# The number of folds.
folds: 6
