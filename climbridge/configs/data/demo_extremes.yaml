# Synthetic July and August maxima over mountains, from 12 km weather to 2 km cells.

defaults:
  - /shared/maxima@_here_
  - _self_

name: demo_extremes
# Variables, coordinates or columns of the fine data.
predictors: [lon, lat, elevation]
# Coarse variables at the time of each maximum, as in [tas,hurs], or the coarse GEV's [loc,scale,shape].
coarse_predictors: [tas, hurs]
# Make the coarse cells from squares of fine ones, with this many along each side.
factor: 6
# What is held out: a `region`, the last `years`, squares of places (`blocks`), `none`, or what the column of this
# name says. By default it is squares, or years if there are few places.
split: region
# The first and last year to use.
years: [1999, 2009]
# The rows and columns of the fine grid.
shape: [60, 132]
# The seed of the synthetic mountains and weather.
seed: 0
