# Score runs, or files corrected by another tool, and write report.html, metrics.json and metrics.csv.
#
#   run_dir=runs/unit
#   'runs=[runs/unit,runs/qdm,other_tool.nc]' output_dir=comparison

defaults:
  - shared/command
  - shared/report
  - shared/read@options
  - _self_
  - data: null
  - override hydra/job_logging: none

# One run directory to score.
run_dir: null
# Run directories, folders of sweeps, corrected files, or globs of these. They are scored on the first run's data,
# unless data=... is given.
runs: []
# By default the run directory, or for several runs `comparison`.
output_dir: null
# Replace another comparison's report.
overwrite: false
# Where networks and their transports run: `auto`, `cpu` or `cuda`.
device: auto
