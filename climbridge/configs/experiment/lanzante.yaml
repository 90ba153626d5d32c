# @package _global_
# Lanzante et al.'s figures 1, 4 and 5 and table 3: skill in the tails of CDFt, in a perfect-model experiment.
defaults:
  - override /model: cdft
  - override /protocol: perfect_model

name: cdft LIM 10/10
model:
  nodes: 100  # as in the release of CDFt that the paper used
data:
  variables: [tasmax]
compare:
  - cdft nodes=100 tail=splice
  - cdft nodes=100 tail=simple npt=1
  - cdft nodes=100 tail=simple npt=10
