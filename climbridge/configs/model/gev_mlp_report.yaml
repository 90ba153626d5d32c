# The MLP that Berthier chose in her section 5.2.

defaults: [gev_mlp, _self_]

# `mlp` has the linear skip. `report` is Berthier's: no skip, ReLU and sigmoid in turn, and absolute outputs.
architecture: report
# The channels of the hidden layers, or of a U-Net's first layer.
width: 20
# The number of hidden layers, of a U-Net's halvings, or of a transformer's layers.
depth: 3
# What training lowers: the `crps` in closed form, the `sampled_crps`, or minus the log `likelihood`. `auto` is
# the CRPS, unless over a tenth of the maxima are censored: the CRPS of so few makes the tail too thin.
loss: sampled_crps
# The GEV's shape is `fixed` at the pooled estimate, or learned: one `global` value, or a `local` one.
shape: fixed
# The most steps of training.
steps: 4000
# The learning rate of AdamW.
learning_rate: 1.0e-3
# The weight decay of AdamW.
weight_decay: 0.0
# The noise on the standardised predictors in training, which smooths the fit. With null it is n^(-1/3), for n
# distinct sets of predictors.
jitter: 0.0
