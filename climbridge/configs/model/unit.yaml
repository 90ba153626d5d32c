# The default: two VAE-GANs with a shared latent space, which order the values of QDM after a fixed transport.
defaults: [transport, _self_]

_target_: climbridge.training.UNIT
width: 16  # channels of the generators, and of the discriminators' first layer
dilations: [1, 2, 4]  # of the residual blocks that both domains share
land_mask: null  # a file with the land fraction; by default, the cells that the reference has
reconstruction: 0.05  # weight of that loss
kl: 0.001  # weight of that loss
cycle: 0.05  # weight of that loss
adversarial: 0.1  # weight of that loss
variogram: 1.0  # weight of matching the other domain's variograms and links between variables
anchor: 0.5  # weight of keeping the model's weather
latent_noise: 0.05  # standard deviation of the latent code in training
steps: 1000  # of training
batch_size: 24  # days of each domain
tile: 32  # cells along each side of a training tile
learning_rate: 4.0e-3  # of Adam
validation_fraction: 0.2  # share of the training years that choose the checkpoint; with 0, the last is kept
seed: ${seed}  # of weights, batches and noise
