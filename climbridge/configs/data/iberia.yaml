# E-OBS and RACMO22E for Iberian winters, downloaded on first use (10 MB).
name: iberia
url: null  # a mirror of the six files
variables: [pr, tas]  # any subset
train: [1982-12-01, 1996-02-29]  # first and last date
test: [1996-12-01, 2002-02-28]  # first and last date
