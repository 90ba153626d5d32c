# Transport, refined by a one-way network with no adversary.

defaults:
  - transport
  - override /model@marginals: in_chain/compact_qdm
  - _self_

_target_: climbridge.models.Refiner
# The channels of the network's hidden layers.
width: 16
# The dilation of each residual block, which sets how far the network sees.
dilations: [1, 2, 4, 1]
# A file with the land fraction. By default, land is where the reference has values.
land_mask: null
# The weight of keeping the model's weather.
anchor: 0.5
# The steps of training.
steps: 800
# The days of each domain in a batch.
batch_size: 48
# The cells along each side of a training tile.
tile: 32
# The learning rate of Adam.
learning_rate: 4.0e-3
# The share of the training years that choose the checkpoint. With 0, the last one is kept.
validation_fraction: 0.2
# The seed of the weights, the batches and any noise.
seed: ${seed}
