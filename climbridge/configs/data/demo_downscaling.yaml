# A synthetic mountain coast, and a coarse, biased model of it.

name: demo_downscaling
# Any of pr, tasmin and tasmax.
variables: [pr, tasmin, tasmax]
# The first and last year to train on.
train: [2003, 2006]
# The first and last year to test on.
test: [2007, 2009]
# The first and last year of the projection.
future_period: [2081, 2083]
# The rows and columns of the fine grid.
shape: [40, 56]
# The seed of the synthetic weather.
seed: 0
# Use only these months, as in [12,1,2].
months: null
