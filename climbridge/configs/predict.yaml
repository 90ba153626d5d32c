# Correct a run of the model, or predict GEV parameters and return levels.
#
#   run_dir=runs/unit input=gcm_2100.nc output=corrected.nc

defaults:
  - shared/command
  - shared/read@options
  - _self_
  - override hydra/job_logging: none

run_dir: ???  # the trained run
input: null  # path, glob or list: a run of the model, or predictors; by default the run's own future, history or places
output: ???  # ending in .nc, .zarr or .csv
overwrite: false  # replace the output if it exists
reverse: false  # translate observations into the model's climate, with unit or unit_paper; the default input is then the reference
device: auto  # where a network and its transport run: auto, cpu or cuda
variables: null  # correct only these, if the method treats each alone
period: null  # first and last year or date of the input to use
return_periods: null  # for maxima, in years; by default the run's
