# Correct or downscale a run of the model, or predict GEV parameters and return levels.
#
#   run_dir=runs/unit input=gcm_2100.nc output=corrected.nc

defaults:
  - shared/command
  - shared/read@options
  - _self_
  - override hydra/job_logging: none

# The run directory that training made.
run_dir: ???
# A path, glob or list: a run of the model, or predictors. By default it is the future, the historical run or the
# places that training was given.
input: null
# The file to write, ending in .nc, .zarr or .csv.
output: ???
# Replace the output if it exists.
overwrite: false
# One of the run's `compare` models to use in the place of its own, as it was written there.
method: null
# With unit or unit_paper, translate into the model's climate. The default input is then the reference.
reverse: false
# Where a network and its transport run: `auto`, `cpu` or `cuda`.
device: auto
# Correct only these variables, if the method treats each alone.
variables: null
# The first and last year or date of the input to use. For design values, the years to answer for.
period: null
# For maxima, the return periods in years. By default they are those of training.
return_periods: null
# For maxima, keep one place: the one nearest to [lat,lon], or the station of this name.
place: null
# For design values, levels of global warming over 1850-1900, in the place of a `period`.
warming: null
# For design values, the scenario, if the runs have several.
scenario: null
# For downscaling, the number of fine members. By default there is one, without a `member` dimension.
members: null
# For downscaling, the seed of the members. By default it is that of training.
seed: null
