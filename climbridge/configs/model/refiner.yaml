# Transport, refined by a one-way network with no adversary.
defaults: [transport, _self_]

_target_: climbridge.training.Refiner
width: 16  # channels of the network
dilations: [1, 2, 4, 1]  # of its residual blocks
land_mask: null  # a file with the land fraction; by default, the cells that the reference has
anchor: 0.5  # weight of keeping the model's weather, against matching the observed dependence
steps: 800  # of training
batch_size: 48  # days
tile: 32  # cells along each side of a training tile
learning_rate: 4.0e-3  # of Adam
validation_fraction: 0.2  # share of the training years that choose the checkpoint; with 0, the last is kept
seed: ${seed}  # of weights and batches
