# One GPU, or an error.

defaults: [auto, _self_]

# `cpu`, `cuda`, or `auto` for a GPU if there is one.
device: cuda
