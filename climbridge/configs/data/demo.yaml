# A synthetic world and a biased model of it.
name: demo
variables: [pr, tas, tasmin, tasmax, z500]  # any subset
train: [1995, 2006]  # first and last year
test: [2007, 2014]  # first and last year
future_period: [2081, 2090]  # first and last year
shape: [14, 18]  # rows and columns
seed: 0  # of the synthetic weather
