# Synthetic July and August maxima over mountains, from 12 km weather to 2 km cells.
defaults:
  - /shared/maxima@_here_
  - _self_

name: demo_extremes
predictors: [lon, lat, elevation]
coarse_predictors: [tas, hurs]
factor: 6
split: region
years: [1999, 2009]
shape: [60, 132]  # rows and columns
seed: 0  # of the synthetic mountains and weather
