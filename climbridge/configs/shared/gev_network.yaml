# For the networks that predict GEV parameters.
loss: crps  # the closed form; or sampled_crps, or likelihood
samples: 32  # of sampled_crps
levels: [0.5, 0.75]  # the two quantiles that the network gives; null for location and scale themselves
shape: global  # fixed at the pooled estimate, or learned: global or local
shape_bounds: [-0.4, 0.7]  # within which it stays
width: 32  # of the hidden layers, or the U-Net's first
depth: 2  # hidden layers, halvings of the U-Net, or layers of the transformer
activation: silu  # or relu, sigmoid, tanh, gelu
steps: 1500  # at most
batch_size: 4096  # maxima, about
learning_rate: 3.0e-3  # of AdamW
weight_decay: 0.1  # of AdamW
jitter: 0.0  # noise on the standardised predictors in training, which smooths the fit; null is n^(-1/3) for n distinct cases
patience: 8  # validations without a gain before stopping
seed: ${seed}  # of weights and batches
