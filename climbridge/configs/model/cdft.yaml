# The CDF transform.
defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.CDFt
years: 30  # length of the moving window; null for one window
tail: limited  # base, splice (as in R), simple (SIM) or limited (LIM)
npt: 10  # ranks whose mean correction the tail gets
tln: 10  # ranks in each tail, for limited
nodes: 1000  # of the CDF's grid
padding: 2.0  # of that grid beyond the data, in mean changes
wet_threshold: 0.1  # mm/day for the wet-day step; null to treat rain as any other variable
