# The CPU, even if there is a GPU.

defaults: [auto, _self_]

# `cpu`, `cuda`, or `auto` for a GPU if there is one.
device: cpu
