# @package _global_
# Berthier's grid search. Use with -m.
defaults:
  - override /model: gev_mlp

hydra:
  sweeper:
    params:
      model.learning_rate: 1e-2,1e-3,1e-4
      model.depth: 1,3,5
      model.width: 20,30,45
      model.levels: "[0.5,0.75],[0.25,0.75],[0.9,0.95]"
      model.activation: relu,sigmoid
      data.neighbours: 0,1,2,4
