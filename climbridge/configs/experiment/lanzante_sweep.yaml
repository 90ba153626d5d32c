# @package _global_
# Lanzante et al.'s figure 3: skill in the tails of CDFt for each of their values of NPT and TLN.
defaults:
  - lanzante
  - _self_

report:
  resamples: 0
compare:
  - cdft nodes=100 tail=simple npt=1
  - cdft nodes=100 tail=simple npt=3
  - cdft nodes=100 tail=simple npt=5
  - cdft nodes=100 tail=simple npt=10
  - cdft nodes=100 tail=simple npt=20
  - cdft nodes=100 npt=1 tln=1
  - cdft nodes=100 npt=3 tln=1
  - cdft nodes=100 npt=5 tln=1
  - cdft nodes=100 npt=10 tln=1
  - cdft nodes=100 npt=20 tln=1
  - cdft nodes=100 npt=1 tln=10
  - cdft nodes=100 npt=3 tln=10
  - cdft nodes=100 npt=5 tln=10
  - cdft nodes=100 npt=20 tln=10
  - cdft nodes=100 npt=1 tln=20
  - cdft nodes=100 npt=3 tln=20
  - cdft nodes=100 npt=5 tln=20
  - cdft nodes=100 npt=10 tln=20
  - cdft nodes=100 npt=20 tln=20
