# E-OBS and RACMO22E for Iberian winters, downloaded on first use (10 MB).

name: iberia
# A mirror of the six files.
url: null
# One or both of pr and tas.
variables: [pr, tas]
# The first and last date to train on.
train: [1982-12-01, 1996-02-29]
# The first and last date to test on.
test: [1996-12-01, 2002-02-28]
# Use only some of December, January and February, as in [1,2].
months: null
