# Marginals from QDM, and dependence from Gaussian optimal transport.
defaults:
  - /model@marginals: qdm
  - _self_

_target_: climbridge.baselines.GaussianTransport
marginals:
  keep_mean: true
dependence: changing  # one fixed map, which lets the model's changes in dependence through; or observed, to refit it to each block
block_years: 30  # values trade places within a calendar month of a block about this long, or of a third of the marginals' moving window
trade_within: month  # or season, as in format 1, which spoils the seasonal cycle
scores: smooth  # standardised temperatures, and dry days graded by the rain nearby; or plain ranks, as in format 1
persistence: true  # also match the observed correlation from one day to the next
ridge: 0.01  # added to the covariances, which are of unit variance
