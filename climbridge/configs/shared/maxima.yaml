# For every source of maxima.

# Variables, coordinates or columns of the fine data.
predictors: []
# Coarse variables at the time of each maximum, as in [tas,hurs], or the coarse GEV's [loc,scale,shape].
coarse_predictors: []
# What `model.censor` is for a model, for the coarse cells' GEV.
coarse_censor: null
# How many of the nearest coarse cells give those predictors: 0, 1, 2 or 4.
neighbours: 1
# Make the coarse cells from squares of fine ones, with this many along each side.
factor: null
# What is held out: a `region`, the last `years`, squares of places (`blocks`), `none`, or what the column of this
# name says. By default it is squares, or years if there are few places.
split: null
# The number of folds that the squares are dealt to.
folds: 5
# The fold that tests, counted from 0.
fold: 0
# The first and last year to use.
years: null
# A later period, for the robustness gap.
future_years: null
# The return periods that predict.py gives levels for, in years.
return_periods: [2, 10, 50, 100]
