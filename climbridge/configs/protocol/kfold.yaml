# Cross-validation over spans of years, or for maxima over the data.folds spatial folds.

name: kfold
# The number of spans of years.
folds: 6
