# For every source of maxima.
predictors: []  # variables, coordinates or columns of the fine data
coarse_predictors: []  # coarse variables at the time of each maximum, as [tas,hurs], or the coarse GEV's [loc,scale,shape]
neighbours: 1  # nearest coarse cells to take them from: 0, 1, 2 or 4
factor: null  # make the coarse cells from squares of this many fine ones
split: null  # region, years, blocks, none, or a column's name; by default blocks, or years for few places
folds: 5  # of split=blocks
fold: 0  # the one that tests
years: null  # first and last year to use
future_years: null  # a later period, for the robustness gap
return_periods: [2, 10, 50, 100]  # years, for prediction
