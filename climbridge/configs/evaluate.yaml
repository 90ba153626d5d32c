# Score runs, or files corrected by another tool, and write report.html, metrics.json and metrics.csv.
#
#   run_dir=runs/unit
#   'runs=[runs/unit,runs/qdm,other_tool.nc]' output_dir=comparison

defaults:
  - shared/command
  - shared/report
  - _self_
  - data: null
  - override hydra/job_logging: none

run_dir: null  # one run to score
runs: []  # several runs or corrected files, scored on the first run's data unless data=... gives other
output_dir: null  # by default the run directory, or for several runs `comparison`
overwrite: false  # replace another comparison's report
