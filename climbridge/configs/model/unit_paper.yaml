# Fulton and Clarke's UNIT.

_target_: climbridge.models.PaperUNIT
# The channels of the first layer.
width: 64
# The halvings of the grid in each encoder.
downsamplings: 2
# The residual blocks of each encoder and decoder.
blocks: 4
# How many of those both domains share. Liu et al. share 1.
shared_blocks: 0
# The most layers of a discriminator. Small grids get fewer.
discriminator_layers: 4
# The most scales at which a discriminator looks. Small grids get fewer.
discriminator_scales: 3
# The variables that the network sees by their fourth root. All others but temperatures are standardised.
fourth_root: [pr]
# A file with the land fraction. By default, land is where the reference has values.
land_mask: null
# The weight of the reconstruction loss.
reconstruction: 10.0
# The weight of the cycle loss.
cycle: 10.0
# The weight of the latent code's divergence from its prior.
kl: 0.01
# The weight of the adversarial loss.
adversarial: 16.0
# The steps of training. The paper gives no number.
steps: 200000
# The days of each domain in a batch.
batch_size: 1
# The cells along each side of the squares that it trains on; by default it sees the whole domain. Its instance
# norm depends on all that it sees, so it then also predicts on such squares, which overlap and are blended.
tile: null
# The learning rate of Adam.
learning_rate: 1.0e-4
# The weight decay of Adam.
weight_decay: 1.0e-4
# The steps between halvings of the learning rate.
halve_every: 100000
# The share of the training years that choose the checkpoint. With 0, the last one is kept.
validation_fraction: 0.0
# The seed of the weights, the batches and the noise.
seed: ${seed}
