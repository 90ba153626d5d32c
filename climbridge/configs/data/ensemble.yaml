# Your own reference, and the runs of many models, for model=gev_change.

defaults:
  - /shared/read@reference_options
  - /shared/read@model_options
  - _self_

name: ensemble
# The observations: a series, annual maxima, or the run directory of a model of extremes.
reference: ???
# A folder, glob or list with the models' historical and scenario runs, as series or as annual maxima.
runs: ???
# A file or table of the models' global mean temperature by year. Without it there are no warming levels.
warming: null
# The first and last year of the present.
baseline: [1981, 2010]
# The years that the report answers for, as predict.py does unless it is told otherwise. By default they are the
# runs' last 30 years before 2100.
period: null
# The return periods of the answer, in years.
return_periods: [10, 100]
# Use only this scenario. By default each is fitted apart.
scenario: null
# `pr`, or for heat `tasmax` or `tas`.
variable: pr
# The hours over which the reference's rain is added up, or was for ready-made maxima. By default it is 24.
# Several, as in [1,6,24], give intensity-duration-frequency curves.
hours: null
# Raise the reference's totals over fixed days or hours to those of sliding windows: one day's by 13%.
sliding: false
# Use only these months of a series, as in [6,7,8].
months: null
# The variable or column of ready-made maxima, if it is not `pr_max` or `tasmax_max`.
target: null
# [south,north,west,east] in degrees, of the reference.
region: null
