# Downscaling by a generative network, which gives an ensemble of fine fields.

defaults:
  - /shared/downscaler@_here_
  - /model@corrector: in_chain/qdm_and_patterns
  - _self_
  - override /data@_global_.data: demo_downscaling

_target_: climbridge.models.SuperResolution
# Give the fine fields the mean of each coarse cell, which keeps the change signal.
conserve: true
# The channels at the finest level. Coarser levels have two and three times as many.
width: 16
# The weight of the differences between cells in the loss.
texture: 1.0
# The weight of the differences between days, and of those between variables.
persistence: 0.5
# Rain of over about 2.5 times this, as a multiple of the reference's typical intensity, all looks alike to the
# network. A larger value suits the detail to the heaviest days, and a smaller one keeps their change exactly.
heavy_rain: 1.0
# Widen the members' spread by as much as the reference's detail drifts from its first years to its last. It does
# not apply to a corrected run, which stands for a climate and not for true days.
widen: true
# The steps of training.
steps: 1500
# The tiles of a batch, each with two days. By default they hold about 32,000 cells in all.
batch_size: null
# The fine cells along each side of a training tile. By default it spans six coarse cells, and at least 32.
tile: null
# The learning rate.
learning_rate: 4.0e-3
# `muon` gives the convolutions orthogonal updates, with which they learn faster than with `adam`.
optimiser: muon
# The decay of the weights, as in AdamW. By default it is 1.5, or 0.1 for a record of under 700 days; with `adam`,
# 0.3 or 0.03.
weight_decay: null
# The share of the training days that choose the checkpoint. With 0, the last one is kept.
validation_fraction: 0.05
# Networks of your own by their role, each as `_target_` and its settings. UNIT has an `encoder`, a `decoder` and
# a `discriminator`, and other models a `backbone`.
networks: {}
# Further loss terms of your own by name, each as `_target_`, `weight` and its settings.
losses: {}
