# Marginals from QDM, and dependence from Gaussian optimal transport.
defaults:
  - /model@marginals: qdm
  - _self_

_target_: climbridge.baselines.GaussianTransport
marginals:
  keep_mean: true
  rain_months: 3
dependence: observed  # give each block of years the observed dependence; or changing, to let the model's changes through
block_years: 2  # values trade places within a season of a block this long
persistence: true  # also match the observed correlation from one day to the next
ridge: 0.003  # added to the covariances, which are of unit variance
