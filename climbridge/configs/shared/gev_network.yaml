# For the networks that predict GEV parameters.

# What training lowers: the `crps` in closed form, the `sampled_crps`, or minus the log `likelihood`. `auto` is
# the CRPS, unless over a tenth of the maxima are censored: the CRPS of so few makes the tail too thin.
loss: auto
# The draws from which `sampled_crps` is estimated.
samples: 32
# The levels of the two quantiles that the network gives. With null it gives the location and the scale.
levels: [0.5, 0.75]
# The GEV's shape is `fixed` at the pooled estimate, or learned: one `global` value, or a `local` one.
shape: global
# The range within which the shape stays.
shape_bounds: [-0.4, 0.7]
# The share of each place's maxima that are too light to fit, besides dry blocks. By default it is none of annual
# maxima, and all but the highest 2 seasons, 3.5 months or 7 weeks a year. With 0 every maximum is fitted.
censor: null
# Where the coarse `loc` and `scale` are predictors, learn only how a place differs from that GEV. Heavier coarse
# maxima then give levels that are heavier by as much.
refine: true
# The channels of the hidden layers, or of a U-Net's first layer.
width: 32
# The number of hidden layers, of a U-Net's halvings, or of a transformer's layers.
depth: 2
# `silu`, `relu`, `sigmoid`, `tanh` or `gelu`.
activation: silu
# The most steps of training.
steps: 1500
# About how many maxima are in a batch.
batch_size: 4096
# The learning rate of AdamW.
learning_rate: 3.0e-3
# The weight decay of AdamW.
weight_decay: 0.1
# The noise on the standardised predictors in training, which smooths the fit. With null it is n^(-1/3), for n
# distinct sets of predictors.
jitter: 0.0
# Training stops after this many validations without a lower CRPS, and the best checkpoint is kept.
patience: 8
# The seed of the weights and the batches.
seed: ${seed}
# Networks of your own by their role, each as `_target_` and its settings. UNIT has an `encoder`, a `decoder` and
# a `discriminator`, and other models a `backbone`.
networks: {}
# Further loss terms of your own by name, each as `_target_`, `weight` and its settings.
losses: {}
