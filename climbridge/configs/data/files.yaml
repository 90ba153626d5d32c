# Your own daily or hourly files.

defaults:
  - /shared/read@reference_options
  - /shared/read@model_options
  - _self_

name: files
# Observations or a reanalysis: a path, a folder, a glob or a list.
reference: ???
# The model's run for the same years, or several members, which are pooled. It is required unless
# protocol=perfect_model.
historical: null
# A projection, with which the report checks the change signal.
future: null
# CMIP names. By default they are all that both inputs have.
variables: null
# The first and last year or date to train on. By default these are all common years before the test.
train: null
# The period to test on. By default it is the common years outside `train`, or the last `holdout` of them.
test: null
# The share of years to test on when neither period is given.
holdout: 0.25
# The part of `future` to use.
future_period: null
# Use only these months, as in [12,1,2]. By default they are all that the reference and the model both have.
months: null
# [south,north,west,east] in degrees. If west is more than east, the region crosses the date line.
region: null
# Whether the model's days are the reference's, as in a hindcast. This adds RMSE and MAE to the scores.
paired: false
# For downscaling without a model run, the fine cells along each side of a coarse one.
factor: null
# For downscaling, a file with the height of the ground.
elevation: null
# How the two reach one grid.
regrid:
  # The grid to work on: the `coarser` one, the `reference`'s or the `historical` run's.
  to: coarser
  # `conservative` keeps area means, and `bilinear` interpolates.
  method: conservative
  # The share of a cell that valid values must cover. With less, the cell is NaN.
  min_valid: 0.5
