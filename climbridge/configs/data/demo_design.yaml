# Synthetic maxima round a mountain, and eight coarse models whose rain grows most in the north.

name: demo_design
# The years that the report answers for, as predict.py does unless it is told otherwise. By default they are the
# runs' last 30 years before 2100.
period: null
# The return periods of the answer, in years.
return_periods: [10, 100]
# The seed of the synthetic weather.
seed: 0
