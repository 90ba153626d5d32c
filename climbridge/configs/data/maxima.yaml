# Your own block maxima on a grid or in a table, or hourly or daily rain to take them from.
defaults:
  - /shared/maxima@_here_
  - /shared/read@options
  - _self_

name: maxima
path: ???  # path, glob or list
target: pr_max  # the variable or column of ready-made maxima
future_path: null  # the files of the later period, if they are others
coarse: null  # a coarse model's files for the same blocks, in place of `factor`
future_coarse: null  # the same for the later period
elevation: null  # a file of elevations, regridded to become the predictor `elevation`
block: null  # take maxima from the series `pr` for each week, month, season or year
hours: null  # of accumulation; by default one time step
months: null  # use only these, as [7,8]
region: null  # [south,north,west,east] in degrees
