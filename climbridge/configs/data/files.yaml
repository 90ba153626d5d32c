# Your own daily or hourly files.
defaults:
  - /shared/read@reference_options
  - /shared/read@model_options
  - _self_

name: files
reference: ???  # observations or reanalysis: path, folder, glob or list
historical: null  # the model's run for the same years; required unless protocol=perfect_model
future: null  # a projection, with which the report checks the change signal
variables: null  # CMIP names; by default all that both inputs have
train: null  # first and last year or date; by default all common years before the test
test: null  # by default the common years outside train, or the last `holdout` of them
holdout: 0.25  # share of years to test on when neither period is given
future_period: null  # the part of `future` to use
region: null  # [south,north,west,east] in degrees; west > east crosses the date line
paired: false  # whether the model's days are the observed ones, as in a hindcast; adds RMSE and MAE
regrid:
  to: coarser  # the grid to work on: coarser, reference or historical
  method: conservative  # or bilinear
  min_valid: 0.5  # share of a cell that valid values must cover
