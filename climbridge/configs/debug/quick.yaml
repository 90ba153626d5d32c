# @package _global_
# A few steps and no intervals, to see that a command works.
trainer:
  max_steps: 10
  validate_every: 5
  log_every: 5
report:
  resamples: 0
