# @package _global_
# Berthier's random search, by Optuna. Use with -m.
defaults:
  - override /model: gev_mlp
  - override /hydra/sweeper: optuna
  - override /hydra/sweeper/sampler: random

hydra:
  sweeper:
    direction: minimize
    n_trials: 40
    n_jobs: ${oc.select:hydra.launcher.array_parallelism,1}  # on SLURM, a job array of that many trials at a time
    sampler:
      seed: 0
    params:
      model.learning_rate: tag(log, interval(1e-5, 1e-1))
      model.depth: range(1, 5)
      model.width: range(10, 60, 5)
      model.levels: choice("[0.5,0.75]", "[0.25,0.75]", "[0.9,0.95]")
      model.activation: choice(relu, sigmoid, tanh, silu)
      data.neighbours: choice(0, 1, 2, 4)
