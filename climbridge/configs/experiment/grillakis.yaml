# @package _global_
# Trends, spectra and variability with and without the normalization module, and six-fold cross-validation.
defaults:
  - override /model: msbc_nm
  - override /protocol: kfold

data:
  variables: [tasmax]
  future_period: [1951, 2100]
compare: [msbc, msbc_trend]
