# @package _global_
# Doss-Gollin's table of delta, QM and QDM, measured: which keeps the change, and which mends wet days and amounts.
defaults:
  - override /model: qdm

compare: [delta, qm, qm_gamma]
