# The default: two VAE-GANs with a shared latent space, which order the values of QDM after a fixed transport.

defaults:
  - transport
  - override /model@marginals: in_chain/compact_qdm
  - _self_

_target_: climbridge.models.UNIT
# The channels of the network's hidden layers.
width: 16
# The dilation of each residual block, which sets how far the network sees.
dilations: [1, 2, 4]
# A file with the land fraction. By default, land is where the reference has values.
land_mask: null
# The weight of the reconstruction loss.
reconstruction: 0.05
# The weight of the latent code's divergence from its prior.
kl: 0.001
# The weight of the cycle loss.
cycle: 0.05
# The weight of the adversarial loss.
adversarial: 2.5
# The weight of matching the other domain's variograms and its links between variables.
variogram: 1.0
# The weight of matching the skewness of the differences between neighbours, for all variables but rain.
gradients: 1.0
# The weight of matching how often rain's extremes strike cells together.
extremes: 2.0
# The weight of not shifting all the weather one way.
drift: 0.5
# The weight of keeping the model's weather.
anchor: 0.25
# How many times as much `anchor` weighs for rain, which the adversary would otherwise move about.
rain_anchor: 10.0
# The standard deviation of the latent code in training.
latent_noise: 0.05
# The steps of training.
steps: 1500
# The days of each domain in a batch.
batch_size: 16
# The cells along each side of a training tile.
tile: 24
# The learning rate of Adam.
learning_rate: 4.0e-3
# The learning rate of the discriminators, as a multiple of `learning_rate`.
discriminator_rate: 0.5
# The share of the training years that choose the checkpoint. With 0, the last one is kept.
validation_fraction: 0.2
# The seed of the weights, the batches and any noise.
seed: ${seed}
# Networks of your own by their role, each as `_target_` and its settings. UNIT has an `encoder`, a `decoder` and
# a `discriminator`, and other models a `backbone`.
networks: {}
# Further loss terms of your own by name, each as `_target_`, `weight` and its settings.
losses: {}
