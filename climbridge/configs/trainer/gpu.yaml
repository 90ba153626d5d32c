# One GPU, or an error.
defaults: [auto, _self_]

device: cuda
