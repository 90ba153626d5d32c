# Cross-validation over blocks of years, or for maxima over the data.folds spatial folds.
name: kfold
folds: 6  # blocks of years
