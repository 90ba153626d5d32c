# Your own block maxima on a grid or in a table, or hourly or daily rain to take them from.

defaults:
  - /shared/maxima@_here_
  - /shared/read@options
  - _self_

name: maxima
# The fine data: a path, a glob or a list.
path: ???
# The variable or column of ready-made maxima. For several durations, one for each of `hours`, as depths.
target: pr_max
# The files of the later period, if they are others.
future_path: null
# A coarse model's files for the same blocks, in place of `factor`.
coarse: null
# The coarse model's files for the later period.
future_coarse: null
# A file of elevations, which is regridded to become the predictor `elevation`.
elevation: null
# Take maxima from the series `pr` for each `week`, `month`, `season` or `year`.
block: null
# The hours over which rain is added up. By default it is one time step. Several, as in [1,3,6,24], give
# intensity-duration-frequency curves.
hours: null
# Use only these months, as in [7,8].
months: null
# [south,north,west,east] in degrees.
region: null
