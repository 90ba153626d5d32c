# A synthetic world and a biased model of it.

name: demo
# Any of pr, tas, tasmin, tasmax and z500.
variables: [pr, tas, tasmin, tasmax, z500]
# The first and last year to train on.
train: [1995, 2006]
# The first and last year to test on.
test: [2007, 2014]
# The first and last year of the projection.
future_period: [2081, 2090]
# The rows and columns of the grid.
shape: [14, 18]
# The seed of the synthetic weather.
seed: 0
# Use only these months, as in [12,1,2].
months: null
