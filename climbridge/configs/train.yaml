# Train a bias correction, a downscaler or a model of extremes, and score it. With no arguments: UNIT on synthetic data.
#
#   model=qdm data=files data.reference=era5/*.nc data.historical=gcm.nc run_dir=runs/qdm
#   model=superres data=files data.reference=fine.nc data.historical=gcm.nc
#   model=gev_mlp data=maxima data.path=maxima.nc 'data.predictors=[lon,lat,elevation]'

defaults:
  - shared/command
  - shared/report
  - _self_
  - data: demo
  - model: unit
  - trainer: auto
  - protocol: split
  - experiment: null
  - sweep: null
  - debug: null
  - override hydra/job_logging: none

# The model's label in reports and in the default run_dir.
name: ${hydra:runtime.choices.model}
# The seed of everything that is random in training.
seed: 0
# By default runs/NAME-DATA-HASH, from the settings. In a sweep, it is the folder of all its runs.
run_dir: null
# Replace the run in run_dir. Otherwise the same settings resume it, and others are refused. A requeued job
# resumes the run that it began.
overwrite: false
# Score on the test data after training. By default it does, but not in a sweep.
evaluate: null
# Print what is read from each input, compare their climates, and stop. Nothing is trained.
check: false
# Do the work before the first training step on the CPU, keep it in the cache, and stop.
prepare: false
# Other models to train and score beside this one, as in [qdm,"cdft tail=simple"].
compare: []
# For maxima, the number of refits to resampled years, which give intervals for return levels.
members: 0

hydra:
  sweep: {dir: "${sweep_folder:${run_dir}}", subdir: .}
  callbacks:
    one_result: {_target_: climbridge.cli.sweeps.RequireOneResult}
