# Berthier's table 4.

defaults: [gev_unet, _self_]

# `unet` has skip connections. `report` is the network of Berthier's table 4, which trains on whole maps.
architecture: report
# The channels of the hidden layers, or of a U-Net's first layer.
width: 20
# The levels of the two quantiles that the network gives. With null it gives the location and the scale.
levels: [0.25, 0.75]
# The GEV's shape is `fixed` at the pooled estimate, or learned: one `global` value, or a `local` one.
shape: fixed
# The learning rate of AdamW.
learning_rate: 1.0e-3
