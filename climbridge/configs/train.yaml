# Train a bias correction or a model of extremes, and score it. With no arguments: UNIT on synthetic data.
#
#   model=qdm data=files data.reference=era5/*.nc data.historical=gcm.nc run_dir=runs/qdm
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

name: ${hydra:runtime.choices.model}  # the model's label in reports and in the default run_dir
seed: 0  # of everything random in training
run_dir: null  # by default runs/NAME-DATA-HASH, from the settings; in a sweep, the folder of all its runs
overwrite: false  # replace the run in run_dir; otherwise the same settings resume it and others are refused
evaluate: null  # score on the test data after training; by default yes, but not in a sweep
compare: []  # other models to train and score beside this one, as [qdm,"cdft tail=simple"]
members: 0  # for maxima: refits to resampled years, which give intervals for return levels

hydra:
  sweep: {dir: "${sweep_folder:${run_dir}}", subdir: .}
