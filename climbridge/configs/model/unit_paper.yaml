# Fulton and Clarke's UNIT.
_target_: climbridge.training.PaperUNIT
width: 64  # channels of the first layer
downsamplings: 2  # of each encoder
blocks: 4  # residual blocks of each encoder and decoder
shared_blocks: 0  # how many of those both domains share; Liu et al. share 1
discriminator_layers: 4  # at most; small grids get fewer
discriminator_scales: 3  # at most; small grids get fewer
fourth_root: [pr]  # variables that the network sees by their fourth root; others but temperature are standardised
land_mask: null  # a file with the land fraction; by default, the cells that the reference has
reconstruction: 10.0  # weight of that loss
cycle: 10.0  # weight of that loss
kl: 0.01  # weight of that loss
adversarial: 16.0  # weight of that loss
steps: 200000  # the paper gives no number
batch_size: 1  # days of each domain
tile: null  # cells along each side of the squares that it trains and predicts on; by default the whole domain
learning_rate: 1.0e-4  # of Adam
weight_decay: 1.0e-4  # of Adam
halve_every: 100000  # steps between halvings of the learning rate
validation_fraction: 0.0  # share of the training years that choose the checkpoint; with 0, the last is kept
seed: ${seed}  # of weights, batches and noise
