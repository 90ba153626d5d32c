# @package _global_
# Fulton and Clarke's own set-up. Give data.reference (ERA5), data.historical (HadGEM3-A) and model.land_mask.
defaults:
  - override /model: unit_paper
  - override /data: files

data:
  variables: [tas, tasmin, tasmax, pr, z500]
  region: [-8, 30, 44, 121]
  train: [1979, 2006]  # of the paper's 1979-2013, the last 20% is held out
  test: [2007, 2013]
compare: ["qm tail=clamp wet_threshold=null"]
report:
  ssim_library: all
